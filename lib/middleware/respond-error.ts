import type { IncomingMessage } from 'node:http'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { createErrorHandler, type RespondErrorOptions } from '../response/error-response.js'

type ErrorMiddleware = (error: unknown, ...rest: Parameters<Middleware>) => void

/** Answers an error with S3's error document. */
export function respondError<Req extends IncomingMessage = AppRequest>(
  options: RespondErrorOptions<Req> = {},
): ErrorMiddleware {
  const answer = createErrorHandler('respondError', options)
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- routers count the parameters
  return (error, req, res, _next) => answer(error, req, res)
}
