/** Enough for nearly every magic number. */
export const SHORT_SAMPLE_BYTES = 4100
/** For containers, such as a zip, whose format shows further in. */
export const LONG_SAMPLE_BYTES = 256 * 1024

/** Takes a file's bytes as they pass. Either method may throw, to refuse the file. */
export interface ByteSink {
  write(chunk: Buffer): void
  end(): void
}

/** Keeps a file's beginning until its type is settled. Backpressure bounds how much that is. */
export class Sample implements ByteSink {
  #chunks: Buffer[] | undefined = []
  #size = 0
  #ended = false
  #waiting: { readonly size: number; readonly resolve: () => void } | undefined
  #next: ByteSink | undefined

  write(chunk: Buffer): void {
    this.#next?.write(chunk)
    this.#chunks?.push(chunk)
    this.#size += chunk.length
    if (this.#waiting && this.#size >= this.#waiting.size) this.#waiting.resolve()
  }

  end(): void {
    this.#ended = true
    this.#next?.end()
    this.#waiting?.resolve()
  }

  /** The first `size` bytes, or the whole of a shorter file. */
  async first(size: number): Promise<Buffer> {
    if (!this.#ended && this.#size < size) {
      await new Promise<void>((resolve) => (this.#waiting = { size, resolve }))
      this.#waiting = undefined
    }
    return Buffer.concat(this.#chunks ?? [], Math.min(this.#size, size))
  }

  /** Hands `next` the rest of the file, from the offset `from` to its end. */
  forward(from: number, next: ByteSink): void {
    let offset = 0
    for (const chunk of this.#chunks ?? []) {
      if (offset + chunk.length > from) next.write(chunk.subarray(Math.max(0, from - offset)))
      offset += chunk.length
    }
    if (this.#ended) next.end()
    else this.#next = next
  }

  release(): void {
    this.#chunks = undefined
  }
}
