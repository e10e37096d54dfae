import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Middleware, Next } from '../request/app-types.js'
import { refuse } from '../request/refuse.js'

/** A value, or a function of the request that gives it. */
export type PerRequest<Req, Value> = Value | ((req: Req) => Value | Promise<Value>)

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
