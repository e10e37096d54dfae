import type { Chunks } from './streams.js'

export function check(holds: boolean, problem: string): void {
  if (!holds) throw new Error(`The message is malformed: ${problem}`)
}

/** Parses bytes as they arrive. `take` gives all that has been read or skipped since the last. */
export class ByteReader {
  offset = 0
  readonly #chunks: AsyncIterator<Buffer> | Iterator<Buffer>
  #held: Buffer = Buffer.alloc(0)
  /** What is left of the latest chunk. Joined to `#held` whole, it would be in memory twice. */
  #rest: Buffer = Buffer.alloc(0)

  constructor(chunks: Chunks) {
    this.#chunks =
      Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]()
  }

  skip(bytes: number): void {
    this.offset += bytes
  }

  async number(bytes: number): Promise<number> {
    this.skip(bytes)
    check(await this.#hold(this.offset), 'it ends early')
    return this.#held.readUIntBE(this.offset - bytes, bytes)
  }

  async take(): Promise<Buffer> {
    check(await this.#hold(this.offset), 'it ends early')
    const passed = this.#held.subarray(0, this.offset)
    this.#held = this.#held.subarray(this.offset)
    this.offset = 0
    return passed
  }

  async isAtEnd(): Promise<boolean> {
    return !(await this.#hold(this.offset + 1))
  }

  async #hold(bytes: number): Promise<boolean> {
    const pieces = [this.#held]
    for (let size = this.#held.length; size < bytes;) {
      if (this.#rest.length === 0) {
        const next = await this.#chunks.next()
        if (next.done) return false
        this.#rest = next.value
      }
      const piece = this.#rest.subarray(0, bytes - size)
      this.#rest = this.#rest.subarray(piece.length)
      pieces.push(piece)
      size += piece.length
    }
    if (pieces.length > 1) this.#held = Buffer.concat(pieces)
    return true
  }
}
