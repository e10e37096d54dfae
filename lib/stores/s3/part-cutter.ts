import type { Readable } from 'node:stream'
import { S3Error } from '../../protocol/errors.js'
import { freeChunks } from '../../runtime/free-chunks.js'
import { consume } from '../bodies.js'

/** The least that S3 allows, and so the least memory. */
export const PART_SIZE = 5 * 1024 * 1024
export const MAX_PARTS = 10_000
const MAX_SPARES = 8
const NOTHING = Buffer.alloc(0)

/**
 * A file's length is not known ahead, so late parts grow, to fit 634 GiB into 10,000 of them.
 * The first 4,000 are equal, because R2 takes no others.
 */
export function partSize(number: number): number {
  if (number > MAX_PARTS) {
    throw new S3Error('EntityTooLarge', { hint: 'The storage service takes no larger file.' })
  }
  return PART_SIZE * 2 ** Math.max(0, Math.ceil(number / 1000) - 4)
}

/** Weak, so that an idle process keeps none. */
const spares: WeakRef<Buffer>[] = []

/** Takes back a part that nothing reads any more. Left to the collector, parts pile up. */
export function recycle(part: Buffer): void {
  if (part.length !== PART_SIZE) return
  if (spares.push(new WeakRef(part)) > MAX_SPARES) spares.shift()
}

function allocate(size: number): Buffer {
  return (size === PART_SIZE ? spares.pop()?.deref() : undefined) ?? Buffer.allocUnsafe(size)
}

/** Gathers chunks into parts. A part is a Buffer, since the SDK does not retry a stream. */
export class PartCutter {
  #buffer: Buffer = NOTHING
  #filled = 0
  #number = 1
  #size = PART_SIZE

  /** Gives what did not fit. If that is anything, the part is full and is not the last. */
  add(chunk: Buffer): Buffer {
    this.#makeRoom(this.#filled + chunk.length)
    const copied = chunk.copy(this.#buffer, this.#filled)
    this.#filled += copied
    return copied === chunk.length ? NOTHING : chunk.subarray(copied)
  }

  /** Gives the full part. The next one takes no memory until it gets a byte. */
  cut(): Buffer {
    this.#size = partSize(++this.#number)
    return this.finish()
  }

  /** Gives the last part. */
  finish(): Buffer {
    const part = this.#buffer.subarray(0, this.#filled)
    this.#buffer = NOTHING
    this.#filled = 0
    return part
  }

  /** Only the first buffer grows, so that a small file never costs a whole part. */
  #makeRoom(wanted: number): void {
    const { length } = this.#buffer
    if (wanted <= length || length === this.#size) return
    const larger = allocate(this.#number === 1 ? Math.min(this.#size, wanted * 2) : this.#size)
    this.#buffer.copy(larger, 0, 0, this.#filled)
    this.#buffer = larger
  }
}

/** Hands each full part to `send`, pausing `body` until that resolves. Gives the last part. */
export function cutIntoParts(
  body: Readable,
  send: (part: Buffer) => Promise<unknown>,
): Promise<Buffer> {
  const cutter = new PartCutter()
  // A queue, since a pipe from `body` to somewhere else can resume it.
  const chunks: Buffer[] = []
  let draining: Promise<void> | undefined

  async function drain(): Promise<void> {
    for (let chunk = chunks[0]; chunk; chunk = chunks[0]) {
      for (let rest = cutter.add(chunk); rest.length > 0; rest = cutter.add(rest)) {
        body.pause()
        await send(cutter.cut())
        body.resume()
      }
      freeChunks(body, chunks.splice(0, 1))
    }
  }

  return new Promise((resolve, reject) => {
    const take = (chunk: Buffer): void => {
      if (chunks.push(chunk) === 1) draining = drain().catch(reject)
    }
    consume(body, take)
      .then(() => draining)
      .then(() => resolve(cutter.finish()), reject)
  })
}
