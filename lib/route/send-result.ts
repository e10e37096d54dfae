import type { IncomingMessage, ServerResponse } from 'node:http'
import { createLink } from '../forms/create-link.js'
import { checksumHeaders, identityHeaders } from '../protocol/object/headers.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { encodeUrl, objectUrl } from '../protocol/urls.js'
import { isPublic } from '../serving/access.js'
import { sendJson } from './json-endpoint.js'
import { mountUrl } from './mount.js'
import type { RouteSettings } from './options.js'

export interface Outcome {
  readonly object: ObjectInfo
  /** What `afterUpload` gave. */
  readonly result: unknown
  readonly customerKey?: string
}

/** Answers a stored upload, with a URL that opens its object. */
export async function sendResult(
  settings: RouteSettings,
  req: IncomingMessage,
  res: ServerResponse,
  { object, result, customerKey }: Outcome,
): Promise<void> {
  const { location, authorizeRead, linkExpiresIn } = settings
  const { key, size, etag, contentType } = object
  const mount = mountUrl(req)
  const plainUrl = location ? encodeUrl(await location(object, req)) : objectUrl(mount, key)
  // What `authorizeRead` would say to a stranger cannot be learned from this request.
  const isPlain = linkExpiresIn === 0 || (!authorizeRead && isPublic(object))
  const address = isPlain ? { url: plainUrl } : linkTo(object, mount, settings)
  await sendJson(req, res, 200, { key, size, etag, contentType, ...address, result }, [
    ...identityHeaders(object, customerKey),
    ...checksumHeaders(object),
    ['Location', plainUrl],
  ])
}

function linkTo(
  { bucket, key }: ObjectInfo,
  url: string,
  { signer: credentials, linkExpiresIn: expiresIn }: RouteSettings,
): { url: string; expiresAt: Date } {
  // A link counts in whole seconds.
  const time = Math.floor(Date.now() / 1000) * 1000
  const now = (): Date => new Date(time)
  const end = Math.min(time + expiresIn * 1000, Number(credentials.expiration ?? Infinity))
  return {
    url: createLink({ url, bucket, key, credentials, expiresIn, now }),
    expiresAt: new Date(end),
  }
}
