import { Readable } from 'node:stream'
import type { ByteRange } from '../store.js'
import { close, closeFile, read, SMALL_BYTES } from './files.js'
import type { OpenFile } from './object-file.js'

/** Large reads spare the thread pool. A stalled download holds two: one sent, one held back. */
const CHUNK_BYTES = 256 * 1024

/** Closes the file of a body that was dropped without being read or destroyed. */
const dropped = new FinalizationRegistry((fd: number) => void closeQuietly(fd))

/** Takes over the file. It gives no more than the size on record, whatever is appended since. */
export async function bodyOf({ fd, stats }: OpenFile, range?: ByteRange): Promise<Readable> {
  if (range && !isValid(range)) {
    await close(fd)
    throw new RangeError('diskStore: the range is not valid')
  }
  const end = Math.min(Number(stats.size), (range?.end ?? Infinity) + 1)
  const start = Math.min(range?.start ?? 0, end)
  if (end - start > SMALL_BYTES) return new FileBody(fd, start, end)
  try {
    // All at once, so that a slow client holds no descriptor.
    const body = new Readable()
    body.push(await readExactly(fd, start, end - start))
    body.push(null)
    return body
  } finally {
    await closeQuietly(fd, Number(stats.size))
  }
}

/** Reads nothing until it is asked to. Unlike `fs.ReadStream`, it fails if the file ends early. */
class FileBody extends Readable {
  readonly #fd: number
  readonly #end: number
  #position: number
  #reading: Promise<unknown> = Promise.resolve()

  constructor(fd: number, start: number, end: number) {
    // Reading ahead would add a third chunk to a stalled download.
    super({ highWaterMark: 0 })
    this.#fd = fd
    this.#position = start
    this.#end = end
    dropped.register(this, fd, this)
  }

  override _read(): void {
    const length = Math.min(CHUNK_BYTES, this.#end - this.#position)
    // A listener may ask for more between the last chunk and the end.
    if (length === 0) return
    this.#reading = readExactly(this.#fd, this.#position, length)
      .then((chunk) => {
        const isLast = (this.#position += length) === this.#end
        this.push(chunk)
        if (isLast) this.push(null)
      })
      .catch((error: unknown) => this.destroy(error as Error))
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    dropped.unregister(this)
    // Closed under a running read, the descriptor's number could go to another file.
    void this.#reading.then(() => closeQuietly(this.#fd)).then(() => done(error))
  }
}

async function readExactly(fd: number, position: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafeSlow(length)
  for (let filled = 0; filled < length;) {
    const chunk = await read(fd, buffer.subarray(filled), position + filled)
    if (chunk.length === 0) throw new Error('diskStore: the file was cut short while it was read')
    filled += chunk.length
  }
  return buffer
}

function isValid({ start, end }: ByteRange): boolean {
  return Number.isSafeInteger(start) && Number.isSafeInteger(end) && start >= 0 && start <= end
}

/** A file that was only read has nothing to send on any volume, and nothing to lose. */
function closeQuietly(fd: number, size = Infinity): Promise<void> {
  return closeFile(fd, size, true).catch(() => undefined)
}
