import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2Stream } from 'node:http2'
import { Duplex } from 'node:stream'
import { delayClose } from '../runtime/delay-close.js'
import { stopMulterDraining } from '../runtime/multer-pipe.js'

const MAX_BYTES = 32 * 1024 * 1024
const MAX_SECONDS = 30
const MAX_QUIET_SECONDS = 2

/**
 * Discards the rest of a body that was answered early. Closing at once would reset the connection
 * under a client that is still sending, and it would never read the answer; reading it all could
 * take hours. So a body is read within the limits above, and past them loses its connection.
 *
 * `bytesRead` gives how much of the body has been taken. The returned function starts discarding
 * before the answer is complete, for clients that read nothing until they have sent everything.
 */
export function discardBodyAfterResponse(
  req: IncomingMessage,
  res: ServerResponse,
  bytesRead = (): number => 0,
): () => void {
  let discarder: BodyDiscarder | undefined
  const start = (): BodyDiscarder => (discarder ??= new BodyDiscarder(req, bytesRead()))
  // An HTTP/2 response reports `finish` only when the request has ended too.
  const output = http2Stream(req) ?? res
  // Before Node's own listener, which would start to read without bound, or close at once.
  output.prependListener('finish', () => {
    if (!req.readableEnded) start().limitConnection()
  })
  return start
}

class BodyDiscarder {
  readonly #req: IncomingMessage
  #discarded = 0
  #tooLong: boolean

  constructor(req: IncomingMessage, bytesRead: number) {
    this.#req = req
    this.#tooLong = Number(req.headers['content-length']) - bytesRead > MAX_BYTES
    req.on('data', (chunk: Buffer) => {
      if ((this.#discarded += chunk.length) <= MAX_BYTES) return
      this.#tooLong = true
      req.pause()
    })
    stopMulterDraining(req)
    req.read()
    process.nextTick(() => req.resume())
  }

  limitConnection(): void {
    const req = this.#req
    const stream = http2Stream(req)
    const { socket } = req
    if (req.complete) return
    if (stream) {
      this.#closeAtLimit(stream, () => {
        stream.close()
        // Node keeps a closed stream until what it holds has been read.
        this.#discarded = 0
        req.resume()
      })
    } else if (socket instanceof Duplex && !socket.destroyed) {
      req.once('end', delayClose(socket))
      this.#closeAtLimit(socket, () => socket.destroy())
    }
  }

  #closeAtLimit(connection: Duplex, close: () => void): void {
    let seconds = 0
    let quietSeconds = 0
    let seen = this.#discarded
    const timer = setInterval(() => {
      quietSeconds = seen === this.#discarded ? quietSeconds + 1 : 0
      seen = this.#discarded
      if (!this.#tooLong && ++seconds < MAX_SECONDS && quietSeconds < MAX_QUIET_SECONDS) return
      stop()
      close()
    }, 1000).unref()
    const stop = (): void => {
      clearInterval(timer)
      connection.off('close', stop)
    }
    connection.on('close', stop)
    this.#req.once('end', stop)
  }
}

function http2Stream(req: IncomingMessage): Http2Stream | undefined {
  return req.httpVersionMajor === 2 ? (req as { stream?: Http2Stream }).stream : undefined
}
