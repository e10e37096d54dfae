const SAMPLE_BYTES = 4100
/** Office documents are zip files, told apart by entries that may lie further in. */
export const ZIP_SAMPLE_BYTES = 256 * 1024

/** Gathers as much of a file's beginning as it takes to tell its type. */
export class Sample {
  readonly bytes: Promise<Buffer>
  #resolve: ((bytes: Buffer) => void) | undefined
  #chunks: Buffer[] = []
  #size = 0
  #wanted = SAMPLE_BYTES

  constructor() {
    this.bytes = new Promise((resolve) => (this.#resolve = resolve))
  }

  add(chunk: Buffer): void {
    if (!this.#resolve) return
    this.#chunks.push(chunk)
    this.#size += chunk.length
    if (this.#size < this.#wanted) return
    if (Buffer.concat(this.#chunks, 2).toString('latin1') === 'PK') this.#wanted = ZIP_SAMPLE_BYTES
    if (this.#size >= this.#wanted) this.end()
  }

  end(): void {
    this.#resolve?.(Buffer.concat(this.#chunks, Math.min(this.#size, this.#wanted)))
    this.#resolve = undefined
    this.#chunks = []
  }
}
