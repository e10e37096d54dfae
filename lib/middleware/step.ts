import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Middleware, Next } from '../request/app-types.js'
import { hasResponseBegun, pendingResponse } from '../request/response-state.js'
import { findState, isAnsweredByApp, refuse } from '../request/upload-state.js'

/** A value, or a function of the request that gives it. */
export type PerRequest<Req, Value> = Value | ((req: Req) => Value | Promise<Value>)

/**
 * Makes a middleware of a piece of work, which refuses the upload by throwing. The chain ends
 * here if the app has refused the upload with an answer of its own.
 */
export function step(
  work: (req: IncomingMessage, res: ServerResponse) => Promise<void> | undefined,
): Middleware {
  const run: Middleware = (req, res, next) => {
    const state = findState(req)
    if (state && !state.commitBegun && isAnsweredByApp(state.failure)) return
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
  return (req, res, next) => {
    // The callback of a `render` may yet answer.
    const rendering = hasResponseBegun(res) ? undefined : pendingResponse(res)
    if (rendering) void rendering.then(() => run(req, res, next))
    else run(req, res, next)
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
