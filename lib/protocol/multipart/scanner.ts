import { malformedForm, S3Error } from '../errors.js'
import { parseHeaderValue } from '../header-value.js'

/** A part's header lines as Latin-1 text, or a piece of the current part's content. */
type Token = string | Buffer

const CR = 0x0d
const LF = 0x0a
const DASH = 0x2d
const SPACE = 0x20
const TAB = 0x09
const CRLF = Buffer.from('\r\n')
const BLANK_LINE = Buffer.from('\r\n\r\n')
const DELIMITER_START = Buffer.from('\r\n--')
const NOTHING = Buffer.alloc(0)
const MAX_BOUNDARY_LENGTH = 200
const MIN_SKIP_BYTES = 16 * 1024

/** The boundary that a request's Content-Type names. */
export function readBoundary(contentType = ''): string {
  const { type, parameters } = parseHeaderValue(contentType)
  if (type !== 'multipart/form-data') {
    throw new S3Error('PreconditionFailed', {
      details: { Condition: 'Bucket POST must be of the enclosure-type multipart/form-data' },
    })
  }
  const boundary = parameters.get('boundary')
  if (!boundary) {
    throw malformedForm(
      'The Content-Type header has no boundary. Let the HTTP client set that header itself.',
    )
  }
  if (boundary.length > MAX_BOUNDARY_LENGTH) throw malformedForm('The boundary is too long.')
  return boundary
}

/**
 * Splits a multipart body into tokens, in time linear in its size however it is cut into chunks.
 * It sets no limits: the caller watches `offset`.
 */
export class MultipartScanner {
  readonly #delimiter: Buffer
  #state: 'preamble' | 'header' | 'content' | 'epilogue' = 'preamble'
  #input: Buffer = CRLF
  #position = 0
  /** Bytes at `#position` that may begin a delimiter but are not content: the line break before. */
  #lead = CRLF.length
  #header = ''
  #written = 0

  constructor(boundary: string) {
    this.#delimiter = Buffer.from(`\r\n--${boundary}`, 'latin1')
  }

  /** How many bytes of the body have been scanned. */
  get offset(): number {
    return this.#written - (this.#input.length - this.#position - this.#lead)
  }

  /** Whether the closing boundary has been seen. */
  get closed(): boolean {
    return this.#state === 'epilogue'
  }

  write(chunk: Buffer): void {
    const held = this.#input.subarray(this.#position)
    this.#input = held.length > 0 ? Buffer.concat([held, chunk]) : chunk
    this.#position = 0
    this.#written += chunk.length
  }

  /** The next token, or undefined when more input is needed. */
  next(): Token | undefined {
    while (this.#position < this.#input.length) {
      if (this.#state === 'header') return this.#readHeader()
      const wanted = this.#state === 'content'
      const { end, delimited } = this.#findDelimiter()
      const content = this.#takeContent(end)
      if (wanted && content.length > 0) return content
      if (!delimited) return undefined
      this.#passDelimiter()
    }
    return undefined
  }

  /** Where the content stops: at a delimiter, or where one might begin. */
  #findDelimiter(): { end: number; delimited: boolean } {
    const input = this.#input
    const delimiter = this.#delimiter
    for (let at = this.#skipAhead(); (at = input.indexOf(delimiter, at)) !== -1; at++) {
      const first = input[at + delimiter.length]
      const second = input[at + delimiter.length + 1]
      if (second === undefined) return { end: at, delimited: false }
      // Anything else after the boundary makes the line content that only looks like one.
      const delimited =
        (first === CR && second === LF) ||
        (first === DASH && second === DASH) ||
        first === SPACE ||
        first === TAB
      if (delimited) return { end: at, delimited }
    }
    const nearEnd = Math.max(this.#position, input.length - delimiter.length)
    for (let at = nearEnd; (at = input.indexOf(CR, at)) !== -1; at++) {
      if (input.subarray(at).equals(delimiter.subarray(0, input.length - at))) {
        return { end: at, delimited: false }
      }
    }
    return { end: input.length, delimited: false }
  }

  /** Node finds a short text faster than a long one, and most chunks of a file have neither. */
  #skipAhead(): number {
    if (this.#input.length - this.#position < MIN_SKIP_BYTES) return this.#position
    const at = this.#input.indexOf(DELIMITER_START, this.#position)
    return at === -1 ? this.#input.length : at
  }

  #takeContent(end: number): Buffer {
    if (end === this.#position) return NOTHING
    const content = this.#input.subarray(this.#position + this.#lead, end)
    this.#position = end
    this.#lead = 0
    // Keep no reference to a finished chunk, since the store may free it.
    if (end === this.#input.length) [this.#input, this.#position] = [NOTHING, 0]
    return content
  }

  #passDelimiter(): void {
    // The first closing boundary was then part of the file, which must not be stored cut short.
    if (this.closed) throw malformedForm('A boundary follows the closing boundary.')
    this.#position += this.#delimiter.length
    this.#lead = 0
    this.#state = this.#input[this.#position] === DASH ? 'epilogue' : 'header'
  }

  #readHeader(): string | undefined {
    const end = this.#input.indexOf(BLANK_LINE, this.#position)
    const stop = end === -1 ? Math.max(this.#position, this.#input.length - 3) : end
    this.#header += this.#input.toString('latin1', this.#position, stop)
    this.#position = stop
    if (end === -1) return undefined

    const header = this.#header
    this.#header = ''
    this.#position += CRLF.length
    this.#lead = CRLF.length
    this.#state = 'content'
    const boundaryLine = /^[ \t]*(?:\r\n|$)/.exec(header)
    if (!boundaryLine) throw malformedForm('Text follows a boundary on its line.')
    return header.slice(boundaryLine[0].length)
  }
}
