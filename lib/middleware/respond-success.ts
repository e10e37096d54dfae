import type { IncomingMessage, ServerResponse } from 'node:http'
import { aFunction, checkOptions, oneOf, type Rules } from '../options.js'
import { checksumHeaders, identityHeaders } from '../protocol/object/headers.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { encodeComponent, encodeUrl, readRedirect, redirectLocation } from '../protocol/urls.js'
import { xmlDocument } from '../protocol/xml.js'
import { ownUrl } from '../request/address.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { hasResponseBegun, pendingResponse } from '../request/response-state.js'
import { isAnsweredByApp, refuse, stateOf } from '../request/upload-state.js'
import { send, setHeaders, XML_TYPE } from '../response/send.js'

export interface RespondSuccessOptions<Req extends IncomingMessage = AppRequest> {
  /** For a form with no valid `success_action_status`. Default 204. */
  defaultStatus?: 200 | 201 | 204
  /** The object's URL, when it is not under the request's: on a CDN, say. */
  location?: (object: ObjectInfo, req: Req) => string | Promise<string>
}

const STATUSES = [200, 201, 204]

export const respondSuccessRules: Rules<RespondSuccessOptions> = {
  defaultStatus: oneOf(...STATUSES),
  location: aFunction,
}

const STEP = 'respondSuccess()'

/** Answers as the form asked: 200, 201 with XML, 204, or 303. It leaves the app's own answer alone. */
export function respondSuccess<Req extends IncomingMessage = AppRequest>(
  options: RespondSuccessOptions<Req> = {},
): Middleware {
  checkOptions('respondSuccess', options, respondSuccessRules)
  const { defaultStatus = 204, location } = options

  async function respond(req: Req, res: ServerResponse): Promise<void> {
    const state = stateOf(req, STEP)
    if (isAnsweredByApp(state.failure)) return
    const object = state.need('object', STEP)
    const { fields, object: requested } = state.need('checked', STEP)
    if (hasResponseBegun(res)) return

    const redirect = readRedirect(fields)
    let url: string
    if (redirect) url = redirectLocation(redirect.url, object)
    else if (location) url = encodeUrl(await location(object, req))
    else url = `${ownUrl(req)}/${encodeComponent(object.key)}`
    const pending = pendingResponse(res)
    if (pending) await pending
    if (hasResponseBegun(res)) return
    setHeaders(res, state.requestId, [
      ...identityHeaders(object, requested.customerKey),
      ...checksumHeaders(object),
      ['Location', url],
    ])

    const asked = STATUSES.find((status) => String(status) === fields.get('success_action_status'))
    res.statusCode = redirect ? 303 : (asked ?? defaultStatus)
    if (res.statusCode !== 201) return void res.end()
    const { bucket, key, etag } = object
    const elements = { Location: url, Bucket: bucket, Key: key, ETag: `"${etag}"` }
    send(res, 201, XML_TYPE, xmlDocument('PostResponse', elements))
  }

  return (req, res, next) => {
    respond(req as Req, res).catch((error: unknown) => refuse(req, error, next))
  }
}
