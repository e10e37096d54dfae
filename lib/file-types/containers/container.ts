import type { ByteSink } from '../sample.js'

/** Reads a file as it passes, to find which format its container holds. */
export interface ContainerReader extends ByteSink {
  /** What the file may be called, best first. Set once that is known, and at the end at the latest. */
  readonly formats: readonly string[] | undefined
}

/** A kind of file whose first bytes fit several formats. */
export interface Container {
  /** All that it may turn out to be, the safest guess first. */
  readonly formats: readonly string[]
  read(): ContainerReader
}

/**
 * Yields the range that it wants next and is given those bytes, or fewer where the file ends.
 * Offsets never go back. Returns the file's formats.
 */
export type Parser = Generator<readonly [offset: number, length: number], readonly string[], Buffer>

/** So that a file of nothing but empty boxes costs little. */
const MAX_READS = 10_000

/** Runs a parser over a stream, and keeps only the range that it is waiting for. */
export class ParserRunner implements ContainerReader {
  formats: readonly string[] | undefined
  readonly #parser: Parser
  #wanted: readonly [number, number] = [0, 0]
  #kept: Buffer = Buffer.alloc(0)
  #size = 0
  #reads = 0

  constructor(parser: Parser) {
    this.#parser = parser
  }

  write(chunk: Buffer): void {
    if (this.formats) return
    this.#size += chunk.length
    this.#advance(this.#kept.length > 0 ? Buffer.concat([this.#kept, chunk]) : chunk, false)
  }

  end(): void {
    this.#advance(this.#kept, true)
  }

  #advance(bytes: Buffer, isLast: boolean): void {
    const start = this.#size - bytes.length
    while (!this.formats) {
      const [offset, length] = this.#wanted
      const range = bytes.subarray(offset - start, offset - start + length)
      if (range.length < length && !isLast) {
        // A copy, since a chunk may be freed once the store has written it.
        this.#kept = Buffer.from(range)
        return
      }
      this.#step(range)
    }
  }

  #step(range: Buffer): void {
    try {
      const step = this.#parser.next(range)
      if (step.done) this.formats = step.value
      else if (++this.#reads > MAX_READS) this.formats = []
      else this.#wanted = step.value
    } catch (error) {
      // The parser read past the end of a file that was cut short.
      if (!/^ERR_(?:OUT_OF_RANGE|BUFFER_OUT_OF_BOUNDS)$/.test(codeOf(error))) throw error
      this.formats = []
    }
  }
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? ''
}
