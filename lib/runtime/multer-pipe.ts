// Assumes: multer reads a request through `pipe` and `unpipe`, and before it reports an error
// waits for the end of a request that is `readable`.
// Otherwise: the engine sees that `pipe` was never called, and fails the upload with the cause.
// Only an app's own multer needs this file.

import type { IncomingMessage } from 'node:http'
import type { Writable } from 'node:stream'

interface Source {
  pipe(parser: Writable): void
  /** False if there was nothing to stop. */
  unpipe(): boolean
}

/**
 * Makes whoever pipes the request read `source` instead. Putting bytes back with `unshift` would
 * not do: multer would then judge what follows the file.
 */
export function replacePipe(req: IncomingMessage, source: Source): void {
  const request: { pipe: unknown; unpipe: unknown; readable: boolean } = req

  function pipe(parser: Writable): Writable {
    source.pipe(parser)
    return parser
  }

  function unpipe(): IncomingMessage {
    // The end that multer would wait for could be gigabytes away.
    if (source.unpipe() && !req.readableEnded) request.readable = false
    return req
  }

  // V8 treats a function written straight into a property as long-lived, with all that it holds.
  request.pipe = pipe
  request.unpipe = unpipe
}

/** After an error multer leaves a listener that drains the request, paused or not. */
export function stopMulterDraining(req: IncomingMessage): void {
  req.removeAllListeners('readable')
}
