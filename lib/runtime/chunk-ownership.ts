import { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'

/** Whatever samples the start of a body, as monitoring agents do, keeps its chunks. */
export const KEPT_BYTES = 8 * 1024 * 1024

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
