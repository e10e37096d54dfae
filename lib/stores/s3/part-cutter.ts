import { S3Error } from '../../protocol/errors.js'

/** The least that S3 allows, and so the least memory. */
export const PART_SIZE = 5 * 1024 * 1024
const MAX_PARTS = 10_000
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

/** Gathers chunks into parts. A part is a Buffer, since the SDK does not retry a stream. */
export class PartCutter {
  readonly #onPart: (part: Buffer) => void
  readonly #spares: Buffer[] = []
  #buffer: Buffer = NOTHING
  #filled = 0
  #number = 1
  #size = PART_SIZE
  #finished = false

  /** `onPart` gets a full part only when a byte follows it, so `finish` always has the last. */
  constructor(onPart: (part: Buffer) => void) {
    this.#onPart = onPart
  }

  add(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#filled === this.#size) this.#cut()
      this.#makeRoom(this.#filled + chunk.length - at)
      const copied = chunk.copy(this.#buffer, this.#filled, at)
      this.#filled += copied
      at += copied
    }
  }

  /** Takes back a part that nothing reads any more. Left to the collector, parts pile up. */
  recycle(part: Buffer): void {
    if (!this.#finished && part.length === this.#size) this.#spares.push(part)
  }

  /** Gives the last part, and lets go of every buffer. */
  finish(): Buffer {
    const last = this.#buffer.subarray(0, this.#filled)
    this.#buffer = NOTHING
    this.#spares.length = 0
    this.#finished = true
    return last
  }

  #cut(): void {
    const size = partSize(++this.#number)
    this.#onPart(this.#buffer)
    if (size !== this.#size) this.#spares.length = 0
    this.#size = size
    this.#buffer = this.#spares.pop() ?? Buffer.allocUnsafe(size)
    this.#filled = 0
  }

  /** Only the first buffer grows, so that a small file never costs a whole part. */
  #makeRoom(wanted: number): void {
    const { length } = this.#buffer
    if (wanted <= length || length === this.#size) return
    const larger = Buffer.allocUnsafe(Math.min(this.#size, wanted * 2))
    this.#buffer.copy(larger, 0, 0, this.#filled)
    this.#buffer = larger
  }
}
