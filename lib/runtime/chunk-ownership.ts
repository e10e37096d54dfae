// Assumes: `socket.parser` is Node's HTTP parser, which gives each chunk a buffer of its own.
// Otherwise: no chunk counts as ours, and none is freed early.

import { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'

/** The start of a body is never freed, since monitoring agents keep a sample of it. */
export const NEVER_FREED_BYTES = 8 * 1024 * 1024

/**
 * Whether the chunks now passing come straight from Node's HTTP parser and are seen by the engine
 * alone. Any sign of another reader, or of a patched or made-up request, means no.
 */
export function areChunksUnshared(req: IncomingMessage, file: Readable): boolean {
  const { parser } = req.socket as { parser?: { incoming?: unknown } | null }
  return (
    parser?.incoming === req &&
    req.push === Readable.prototype.push &&
    req.emit === EventEmitter.prototype.emit &&
    req.listenerCount('data') === 1 &&
    file.listenerCount('data') === 1
  )
}
