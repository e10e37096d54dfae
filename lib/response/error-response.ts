import type { IncomingMessage, ServerResponse } from 'node:http'
import { aFunction, checkOptions, oneOf, type Rules } from '../options.js'
import { hasAppMessage, type S3Error } from '../protocol/errors.js'
import { xmlDocument } from '../protocol/xml.js'
import type { AppRequest } from '../request/app-types.js'
import { hasResponseFailed, pendingResponse } from '../request/response-state.js'
import { failUpload, isAnsweredByApp } from '../request/upload-state.js'
import { headersSent } from '../runtime/headers-sent.js'
import { errorPage, isNavigation, NAVIGATION_HEADERS } from './navigation.js'
import { callListener, logError, reportFault, reportRefusal, type OnRefused } from './report.js'
import { HOST_ID, requestIdOf, send, setHeaders, XML_TYPE } from './send.js'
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
    const requestId = requestIdOf(req, res)
    // So that the listeners can log it.
    if (!headersSent(res)) setHeaders(res, requestId, [])
    reportFault(onError, shown, req)
    if (onRefused) reportRefusal(onRefused, shown, req)
    if (isAnsweredByApp(shown)) return
    if (!hasResponseFailed(res)) await pendingResponse(res)
    if (!headersSent(res)) sendError(req, res, shown, requestId, errorFormat)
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
  error: S3Error,
  requestId: string,
  format: 'xml' | 'json',
): void {
  const { code, message, reason, hint, details, status } = error
  setHeaders(res, requestId, [
    ['X-Content-Type-Options', 'nosniff'],
    ['Retry-After', code === 'SlowDown' ? '1' : undefined],
  ])
  if (req.method === 'GET') {
    // One URL gives a page or a document, and some caches ignore Vary.
    res.setHeader('Vary', [res.getHeader('Vary') ?? [], NAVIGATION_HEADERS].flat().join(', '))
    res.setHeader('Cache-Control', 'no-store')
    if (isNavigation(req.headers)) {
      return send(res, status, 'text/html; charset=utf-8', errorPage(error))
    }
  }

  const isUpload = req.method === 'POST'
  const elements = Object.fromEntries(
    Object.entries<string | number>({
      Code: code,
      Message: message,
      ...details,
      // Only an upload's refusal has a reason: a read's could show that a key exists.
      ...(isUpload && reason !== undefined && { Reason: reason }),
      ...(isUpload && hasAppMessage(error) && { ShowMessage: 'true' }),
      ...(hint !== undefined && { Hint: hint }),
      RequestId: requestId,
      HostId: HOST_ID,
    }).map(([name, value]) => [name, String(value)]),
  )
  if (format === 'xml') return send(res, status, XML_TYPE, xmlDocument('Error', elements))
  // Dropzone shows the `error` string.
  const json = JSON.stringify({ error: joinSentences(message, hint), ...elements })
  send(res, status, 'application/json', json)
}

/** Many of S3's messages have no full stop. */
function joinSentences(message: string, hint = ''): string {
  if (!message || !hint) return message || hint
  const first = message.trimEnd()
  return `${first}${/\p{Sentence_Terminal}$/u.test(first) ? '' : '.'} ${hint}`
}
