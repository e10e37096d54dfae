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

/** A file's first bytes as text, less any byte-order mark. */
export function textOf(sample: Buffer): string {
  const mark = sample.toString('hex', 0, 3)
  if (mark.startsWith('fffe')) return sample.toString('utf16le', 2)
  if (mark.startsWith('feff')) return bigEndianText(sample.subarray(2))
  // Latin-1 stands for any code page, UTF-8 included: only ASCII and the control characters matter.
  const text = sample.toString('latin1', mark === 'efbbbf' ? 3 : 0)
  // Databases export UTF-16 with no mark.
  if (/^(?:[\t\n\r -~]\0){4}/.test(text)) return sample.toString('utf16le')
  return /^(?:\0[\t\n\r -~]){4}/.test(text) ? bigEndianText(sample) : text
}

function bigEndianText(bytes: Buffer): string {
  return Buffer.from(bytes.subarray(0, bytes.length & ~1))
    .swap16()
    .toString('utf16le')
}

/** Leaves out the escape codes of logs, and the Ctrl-Z with which DOS ended text. */
// eslint-disable-next-line no-control-regex
const CONTROLS = /[\0-\x06\x0e-\x19\x1c-\x1f]/g

export function hasControls(text: string): boolean {
  return text.search(CONTROLS) >= 0
}

/** Whether what `textOf` gave is text, and not binary data. */
export function isText(text: string): boolean {
  // An export may part its fields with a few control characters, or have NULs in its lines.
  const controls = new Set(text.match(CONTROLS))
  if (controls.size <= 3 && (!controls.has('\0') || text.includes('\n'))) return true
  // UTF-16 with no mark, in another script than Latin, shows only by its separators.
  const bytes = Buffer.from(text, 'latin1')
  return [bytes.toString('utf16le'), bigEndianText(bytes)].some(
    // The sample may end between two surrogates.
    (wide) => /[\t\n,:;]/.test(wide) && !hasControls(wide) && !/\p{Cs}./su.test(wide),
  )
}
