import type { IncomingMessage, ServerResponse } from 'node:http'
import { finished, type Readable } from 'node:stream'
import { storeFault } from '../stores/store-errors.js'

/** Ties a store's stream to the response, so that it is closed however the request ends. */
export function closeWithResponse(body: Readable, req: IncomingMessage, res: ServerResponse): void {
  // It may fail before it is read; reading it then reports that.
  body.on('error', () => undefined)
  const closeIfGone = (): void => {
    if (isGone(req, res)) body.destroy()
  }
  res.on('close', () => body.destroy())
  // A pipelined response that still waits for its turn gets no `close`.
  req.on('close', closeIfGone)
  closeIfGone()
}

/** Over HTTP/2, only the socket has `destroyed`. */
function isGone(req: IncomingMessage, res: ServerResponse): boolean {
  return res.destroyed || req.socket.destroyed
}

/**
 * `writeHead` waits for the first chunk, so that a read which fails at once gets a proper error.
 * Each chunk waits for the next, so that one which fails at its end never looks complete.
 */
export function sendBody(
  body: Readable,
  req: IncomingMessage,
  res: ServerResponse,
  writeHead: (firstChunk: Buffer | undefined) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let held: Buffer | undefined
    let begun = false
    /** A throw in a stream's listener would end the process. */
    const guarded = (write: () => void): void => {
      try {
        if (!begun) writeHead(held)
        begun = true
        write()
      } catch (error) {
        body.destroy()
        reject(storeFault(error))
      }
    }
    finished(body, { writable: false }, (error) => {
      if (isGone(req, res)) return resolve()
      if (error) return reject(storeFault(error))
      guarded(() => (held ? res.end(held) : res.end()))
      resolve()
    })
    // One listener for the whole body: behind `compression`, none can be removed.
    res.on('drain', () => body.resume())
    body.on('data', (chunk: Buffer) => {
      if (held && !body.destroyed) {
        guarded(() => {
          // A made-up response may give no boolean, and then never drains.
          if ((res.write(held) as unknown) === false) body.pause()
        })
      }
      held = chunk
    })
    body.resume()
  })
}
