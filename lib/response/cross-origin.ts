import cors, { type CorsOptions } from 'cors'
import { S3Error } from '../protocol/errors.js'
import type { Middleware } from '../request/app-types.js'

/** Sets the CORS headers, and answers or refuses a preflight. */
export function crossOrigin(owner: string, options: CorsOptions): Middleware {
  if (options.preflightContinue) {
    throw new TypeError(
      `${owner}: it answers preflights itself, so "preflightContinue" cannot be set`,
    )
  }
  const setHeaders = cors(options)
  return (req, res, next) => {
    // An `origin` function may take its time, and a listener in front has set the body flowing.
    const flowing = req.readableFlowing
    if (flowing) req.pause()
    setHeaders(req, res, (error: unknown) => {
      if (flowing) req.resume()
      // `cors` passes a preflight on when an `origin` function turns its origin down.
      next(error ?? (req.method === 'OPTIONS' ? new S3Error('AccessDenied') : undefined))
    })
  }
}
