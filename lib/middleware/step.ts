import type { IncomingMessage, ServerResponse } from 'node:http'
import { toError } from '../protocol/errors.js'
import { clientGone, findState } from '../request/upload-state.js'

export type Next = (error?: unknown) => void

/** It fits any router. The `Req` of a factory's options only says what its callbacks are given. */
export type Middleware = (req: IncomingMessage, res: ServerResponse, next: Next) => void

/** A value, or a function of the request that gives it. */
export type PerRequest<Req, Value> = Value | ((req: Req) => Value | Promise<Value>)

/** Fails the upload, and passes the error on once nothing of the upload is left. */
export function refuse(req: IncomingMessage, thrown: unknown, next: (error: Error) => void): void {
  const state = findState(req)
  let error = toError(thrown)
  // Multer, which marks its errors so, reports a client that has left with a plain Error.
  if ('storageErrors' in error && req.socket.destroyed) error = state?.failure ?? clientGone()
  void Promise.resolve(state?.abort(error)).then(() => next(error))
}

/** Makes a middleware of a piece of work, which refuses the upload by throwing. */
export function step(
  work: (req: IncomingMessage, res: ServerResponse) => Promise<void> | undefined,
): Middleware {
  return (req, res, next) => {
    let pending
    try {
      pending = work(req, res)
    } catch (error) {
      refuse(req, error, next)
      return
    }
    if (!pending) next()
    else
      pending.then(
        () => next(),
        (error: unknown) => refuse(req, error, next),
      )
  }
}

/** Runs middlewares in turn, as a router would, until one passes on an error. */
export function chain(steps: readonly Middleware[]): Middleware {
  return (req, res, done) => {
    let index = 0
    const next: Next = (error) => {
      const current = steps[index++]
      if (error || !current) done(error)
      else current(req, res, next)
    }
    next()
  }
}
