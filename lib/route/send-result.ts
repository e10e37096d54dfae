import type { IncomingMessage, ServerResponse } from 'node:http'
import { createLink } from '../forms/create-link.js'
import { checksumHeaders, identityHeaders } from '../protocol/object/headers.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import type { Credentials } from '../protocol/signing/signature.js'
import { encodeUrl, objectUrl } from '../protocol/urls.js'
import { stateOf } from '../request/upload-state.js'
import { isPublic } from '../serving/access.js'
import { mountUrl } from './mount.js'
import { STEP, type RouteSettings } from './options.js'
import { sendJson } from './send-json.js'

const LINK_SECONDS = 600

/** Answers a stored upload, with a URL that opens its object. */
export async function sendResult(
  { location, authorizeRead, signer }: RouteSettings,
  req: IncomingMessage,
  res: ServerResponse,
  result: unknown,
): Promise<void> {
  const state = stateOf(req, STEP)
  const object = state.need('object', STEP)
  const { key, size, etag, contentType } = object
  const mount = mountUrl(req)
  const plainUrl = location ? encodeUrl(await location(object, req)) : objectUrl(mount, key)
  // What `authorizeRead` would say to a stranger cannot be learned from this request.
  const address =
    !authorizeRead && isPublic(object) ? { url: plainUrl } : linkTo(object, mount, signer)
  await sendJson(res, state.requestId, { key, size, etag, contentType, ...address, result }, [
    ...identityHeaders(object, state.need('checked', STEP).object.customerKey),
    ...checksumHeaders(object),
    ['Location', plainUrl],
  ])
}

function linkTo(
  { bucket, key }: ObjectInfo,
  url: string,
  credentials: Credentials,
): { url: string; expiresAt: Date } {
  // A link counts in whole seconds.
  const time = Math.floor(Date.now() / 1000) * 1000
  const now = (): Date => new Date(time)
  const end = Math.min(time + LINK_SECONDS * 1000, Number(credentials.expiration ?? Infinity))
  return {
    url: createLink({ url, bucket, key, credentials, expiresIn: LINK_SECONDS, now }),
    expiresAt: new Date(end),
  }
}
