// Assumes: Express leaves `req.route` set after a route has passed a request on, gives `req.next`
// itself to what is mounted with `use`, and calls that from a function named `trimPrefix`,
// which an error's `stack` shows.
// Otherwise: a handler that runs after any route has matched counts as that route's.

import type { IncomingMessage } from 'node:http'

/** Whether a handler was mounted with a route (`post`, `all`) rather than `use`. Ask before any `await`. */
export function isRouteHandler(
  req: IncomingMessage & { route?: unknown; next?: unknown },
  next: unknown,
): boolean {
  if (req.route === undefined || next === req.next) return false
  if (typeof next === 'function' && next.name === 'next' && next.length === 1) return true
  // Something has wrapped `next`, as OpenTelemetry does, so look at which part of Express called.
  const caller = /\b(?:(trim_?prefix)|Route\.dispatch|lib[\\/](?:router[\\/])?route\.js)\b/i
  return caller.exec(callStack(40))?.[1] === undefined
}

/** The nearest frames of the call stack. It is slow, so it is only for uncommon requests. */
function callStack(frames: number): string {
  const { stackTraceLimit } = Error
  if (!Reflect.set(Error, 'stackTraceLimit', frames)) return ''
  const { stack } = new Error()
  Error.stackTraceLimit = stackTraceLimit
  return typeof stack === 'string' ? stack : ''
}
