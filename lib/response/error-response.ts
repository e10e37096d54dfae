import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http'
import { aFunction, checkOptions, oneOf, type Rules } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { xmlDocument } from '../protocol/xml.js'
import type { AppRequest } from '../request/app-types.js'
import { refuse } from '../request/refuse.js'
import { findState, newRequestId } from '../request/upload-state.js'
import { HOST_ID, send, setHeaders, XML_TYPE } from './send.js'

export interface RespondErrorOptions<Req extends IncomingMessage = AppRequest> {
  /** Default `'xml'`, as S3 answers. */
  errorFormat?: 'xml' | 'json'
  /** Hears of each fault on the server's side, never of a refusal. Default: standard error. */
  onError?: (error: unknown, req: Req) => unknown
}

export const respondErrorRules: Rules<RespondErrorOptions> = {
  errorFormat: oneOf('xml', 'json'),
  onError: aFunction,
}

export function createErrorHandler<Req extends IncomingMessage>(
  owner: string,
  options: RespondErrorOptions<Req>,
): (error: unknown, req: IncomingMessage, res: ServerResponse) => void {
  checkOptions(owner, options, respondErrorRules)
  const { errorFormat = 'xml', onError = logError } = options

  return (thrown, req, res) => {
    refuse(req, thrown, (error) => {
      const shown = toS3Error(error)
      if (shown.status >= 500 && (shown.code !== 'SlowDown' || shown.cause)) {
        // In a promise, so that an `onError` which throws or rejects cannot take the app down.
        new Promise((resolve) => resolve(onError(shown.cause ?? shown, req as Req))).catch(logError)
      }
      if (!res.headersSent) sendError(req, res, shown, errorFormat)
      // Cut a partial response off, so that the client sees that it is incomplete.
      else if (!res.writableEnded) res.destroy()
    })
  }
}

function logError(error: unknown): void {
  console.error('express-s3-post:', error)
}

function toS3Error(error: unknown): S3Error {
  if (error instanceof S3Error) return error
  const { name, code, status, statusCode, expose, message } = Object(error) as Record<
    string,
    unknown
  >
  if (name === 'MulterError') {
    const hint = `Multer refused the request: ${String(message)}.`
    return new S3Error(code === 'LIMIT_FILE_SIZE' ? 'EntityTooLarge' : 'InvalidArgument', { hint })
  }
  const own = status ?? statusCode
  if (typeof own !== 'number' || !Number.isInteger(own) || own < 400 || own > 499) {
    return new S3Error('InternalError', { cause: error })
  }
  const phrase = STATUS_CODES[own] ?? 'Bad Request'
  return new S3Error(own === 403 ? 'AccessDenied' : phrase.replace(/\W/g, ''), {
    status: own,
    message: expose !== false && typeof message === 'string' ? message : phrase,
  })
}

function sendError(
  req: IncomingMessage,
  res: ServerResponse,
  { code, message, hint, details, status }: S3Error,
  format: 'xml' | 'json',
): void {
  const requestId = findState(req)?.requestId ?? newRequestId()
  const elements = Object.fromEntries(
    Object.entries<string | number>({
      Code: code,
      Message: message,
      ...details,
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
