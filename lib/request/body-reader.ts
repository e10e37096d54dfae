import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'
import { clientGone, S3Error } from '../protocol/errors.js'
import { probeSocket } from '../runtime/probe-socket.js'

interface BodyListener {
  data(chunk: Buffer): void
  end(): void
  fail(error: unknown): void
}

const LONGEST_TICK = 1000

/** Reads a request's body on demand, and notices a client that has stalled or left. */
export class BodyReader {
  /** In bytes. NaN if the request does not say. */
  readonly length: number
  received = 0
  readonly #source: Readable
  readonly #listener: BodyListener
  readonly #timer: NodeJS.Timeout
  #paused = true
  /** Counted in timer ticks, not by the clock, so that a blocked event loop times nobody out. */
  #quietFor = 0

  /** It starts paused. */
  constructor(req: IncomingMessage, idleTimeout: number, listener: BodyListener) {
    this.#listener = listener
    const buffer = bufferedBody(req)
    this.length = buffer?.length ?? Number(req.headers['content-length'])
    this.#source = buffer ? Readable.from([buffer], { objectMode: false }) : req
    this.#source.pause().on('data', this.#onData).on('end', this.#onEnd)
    // Multer listens for this only on a request that it reads itself.
    this.#source.on('error', () => listener.fail(clientGone()))
    const tick = Math.min(LONGEST_TICK, Math.ceil(idleTimeout / 4))
    this.#timer = setInterval(() => {
      if (this.#paused) probeSocket(req)
      else if ((this.#quietFor += tick) > idleTimeout) listener.fail(new S3Error('RequestTimeout'))
    }, tick).unref()
  }

  pause(): void {
    this.#paused = true
    this.#source.pause()
  }

  resume(): void {
    this.#paused = false
    this.#quietFor = 0
    this.#source.resume()
  }

  stop(): void {
    clearInterval(this.#timer)
    this.#source.off('data', this.#onData).off('end', this.#onEnd)
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#quietFor = 0
    this.received += chunk.length
    try {
      this.#listener.data(chunk)
    } catch (error) {
      this.#listener.fail(error)
    }
  }

  readonly #onEnd = (): void => {
    this.stop()
    try {
      this.#listener.end()
    } catch (error) {
      this.#listener.fail(error)
    }
  }
}

/** The buffer that Cloud Functions or `express.raw()` has read the body into, if it has been read. */
function bufferedBody(
  req: IncomingMessage & { rawBody?: unknown; body?: unknown },
): Buffer | undefined {
  if (!req.readableDidRead && !req.readableEnded && !req.readableEncoding) return undefined
  const buffer = [req.rawBody, req.body].find((body) => Buffer.isBuffer(body))
  if (buffer) return buffer
  throw new S3Error('InternalError', {
    hint: 'Another middleware has read the request body. Put readForm() or s3Post() before it.',
  })
}
