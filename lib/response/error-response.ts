import type { IncomingMessage, ServerResponse } from 'node:http'
import { aFunction, checkOptions, oneOf, type Rules } from '../options.js'
import type { S3Error } from '../protocol/errors.js'
import { xmlDocument } from '../protocol/xml.js'
import type { AppRequest } from '../request/app-types.js'
import { failUpload } from '../request/refuse.js'
import { hasResponseFailed, pendingResponse } from '../request/response-state.js'
import { findState, isAnsweredByApp, newRequestId } from '../request/upload-state.js'
import { headersSent } from '../runtime/headers-sent.js'
import { isUnreadableObject } from '../stores/store-errors.js'
import { callListener, isFault, logError, reportRefusal, type OnRefused } from './report.js'
import { HOST_ID, send, setHeaders, XML_TYPE } from './send.js'
import { toS3Error } from './to-s3-error.js'

export interface ErrorOptions<Req extends IncomingMessage = AppRequest> {
  /** Default `'xml'`, as S3 answers. */
  errorFormat?: 'xml' | 'json'
  /** Hears of each fault on the server's side, never of a refusal. Default: standard error. */
  onError?: (error: unknown, req: Req) => unknown
}

export interface RespondErrorOptions<
  Req extends IncomingMessage = AppRequest,
> extends ErrorOptions<Req> {
  /** Hears once of each upload that was refused or abandoned. */
  onRefused?: OnRefused<Req>
}

export const errorRules: Rules<ErrorOptions> = {
  errorFormat: oneOf('xml', 'json'),
  onError: aFunction,
}

export const respondErrorRules: Rules<RespondErrorOptions> = { ...errorRules, onRefused: aFunction }

/** Gives the function that fails the upload, tells the app's listeners, and answers. */
export function createErrorHandler<Req extends IncomingMessage>(
  owner: string,
  options: RespondErrorOptions<Req>,
): (error: unknown, req: IncomingMessage, res: ServerResponse) => void {
  checkOptions(owner, options, respondErrorRules)
  const { errorFormat = 'xml', onError = logError, onRefused } = options

  async function handle(thrown: unknown, req: Req, res: ServerResponse): Promise<void> {
    const shown = toS3Error(await failUpload(req, thrown))
    if (isFault(shown) || isUnreadableObject(shown.cause))
      callListener(() => onError(shown.cause ?? shown, req))
    if (onRefused) reportRefusal(onRefused, shown, req)
    if (isAnsweredByApp(shown)) return
    if (!hasResponseFailed(res)) await pendingResponse(res)
    if (!headersSent(res)) sendError(req, res, shown, errorFormat)
    // Cut a partial response off, so that the client sees that it is incomplete.
    else if (!res.writableEnded) res.destroy()
  }

  return (thrown, req, res) => {
    // Another middleware's hook on the headers may throw.
    handle(thrown, req as Req, res).catch((error: unknown) => {
      callListener(() => onError(error, req as Req))
      res.destroy()
    })
  }
}

function sendError(
  req: IncomingMessage,
  res: ServerResponse,
  { code, message, reason, hint, details, status }: S3Error,
  format: 'xml' | 'json',
): void {
  const requestId = findState(req)?.requestId ?? newRequestId()
  const elements = Object.fromEntries(
    Object.entries<string | number>({
      Code: code,
      Message: message,
      ...details,
      // Only an upload's refusal has a reason: a read's could show that a key exists.
      ...(reason !== undefined && req.method === 'POST' && { Reason: reason }),
      ...(hint !== undefined && { Hint: hint }),
      RequestId: requestId,
      HostId: HOST_ID,
    }).map(([name, value]) => [name, String(value)]),
  )
  setHeaders(res, requestId, [
    ['X-Content-Type-Options', 'nosniff'],
    ['Retry-After', code === 'SlowDown' ? '1' : undefined],
  ])
  if (format === 'xml') return send(res, status, XML_TYPE, xmlDocument('Error', elements))
  // Dropzone shows the `error` string.
  const error = [message, hint].filter(Boolean).join(/[.!?]$/.test(message) ? ' ' : '. ')
  send(res, status, 'application/json', JSON.stringify({ error, ...elements }))
}
