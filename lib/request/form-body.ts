import type { IncomingMessage } from 'node:http'
import type { Writable } from 'node:stream'
import {
  invalidArgument,
  malformedForm,
  notOneFile,
  S3Error,
  tooLarge,
} from '../protocol/errors.js'
import type { AppFields } from '../protocol/multipart/app-fields.js'
import {
  FormHeadReader,
  type FormHead,
  type FormHeadOptions,
} from '../protocol/multipart/form-head.js'
import { parsePartHeader } from '../protocol/multipart/part-header.js'
import { MultipartScanner, readBoundary } from '../protocol/multipart/scanner.js'
import { BodyReader } from './body-reader.js'
import { canonicalForm, type CanonicalForm } from './canonical-form.js'

const MAX_TRAILER_BYTES = 1024 * 1024
/** How much of the file may pile up while another middleware keeps the request flowing. */
const MAX_WAITING_BYTES = 1024 * 1024

interface FormOptions extends FormHeadOptions {
  readonly idleTimeout: number
}

/**
 * Reads a form's body in two stages: first the fields, for the steps; then the file, which multer
 * gets as a form of its own. That form ends only once the whole request has proved well-formed.
 */
export class FormBody {
  readonly canonical: CanonicalForm
  readonly #scanner: MultipartScanner
  readonly #closingLength: number
  readonly #reader: BodyReader
  readonly #fail: (error: unknown) => void
  readonly #headReader: FormHeadReader
  readonly #appFields: AppFields | undefined
  #awaitingHead: { resolve(head: FormHead): void; reject(reason: Error): void } | undefined
  #head: FormHead | undefined
  #parser: Writable | undefined
  #inFile = true
  #fileStart = 0
  #fileSize = 0
  #waitingFrom = 0
  #fileEnd = 0
  #ended = false

  constructor(req: IncomingMessage, options: FormOptions, fail: (error: unknown) => void) {
    const boundary = readBoundary(req.headers['content-type'])
    this.#scanner = new MultipartScanner(boundary)
    this.#closingLength = `\r\n--${boundary}--\r\n`.length
    this.canonical = canonicalForm(req.headers['content-length'])
    this.#fail = fail
    this.#headReader = new FormHeadReader(options)
    this.#appFields = options.appFields
    this.#reader = new BodyReader(req, options.idleTimeout, {
      data: (chunk) => {
        this.#scanner.write(chunk)
        this.#advance()
      },
      end: () => {
        this.#ended = true
        this.#advance()
      },
      fail,
    })
  }

  /** Whether a parser has taken the file. */
  get piped(): boolean {
    return this.#parser !== undefined
  }

  /** The file's size, once all of the request has passed. */
  get completeSize(): number | undefined {
    return this.#parser?.writableEnded && this.#ended ? this.#fileSize : undefined
  }

  /** How many bytes of the body have been read. */
  get received(): number {
    return this.#reader.received
  }

  /** Refuses a file that would be over `max` even if all that may follow a file did follow it. */
  checkLength(max: number): void {
    const rest = this.#reader.length - this.#fileStart
    // The size that is reported is exact for the usual form, which ends with its file.
    if (rest - MAX_TRAILER_BYTES > max) throw tooLarge(rest - this.#closingLength, max)
  }

  readHead(): Promise<FormHead> {
    return new Promise((resolve, reject) => {
      this.#awaitingHead = { resolve, reject }
      this.#reader.resume()
    })
  }

  pipe(parser: Writable): void {
    try {
      if (!this.#head || this.#parser) throw new Error('The file of a form can be read only once')
      this.#parser = parser
      this.#fileEnd = this.#fileStart
      parser.on('drain', () => this.#reader.resume())
      this.#reader.resume()
      parser.write(this.canonical.opening(this.#head))
      this.#advance()
    } catch (error) {
      this.#fail(error)
      parser.destroy(error as Error)
    }
  }

  /** Stops reading, and fails whoever is waiting for more. */
  stop(reason?: Error, { tellParser = true } = {}): void {
    this.#reader.stop()
    if (!reason) return
    this.#awaitingHead?.reject(reason)
    if (tellParser && !this.#parser?.writableEnded) this.#parser?.destroy(reason)
  }

  #advance(): void {
    if (this.#parser) this.#passFile(this.#parser)
    else if (!this.#head) this.#readHead()
    else if (this.received - this.#waitingFrom > MAX_WAITING_BYTES) {
      throw new Error('Another middleware has resumed the request between readForm() and multer')
    }
  }

  #readHead(): void {
    this.#head = this.#headReader.read(this.#scanner)
    if (this.#head) {
      this.#fileStart = this.#scanner.offset
      this.#waitingFrom = this.received
      this.#reader.pause()
      this.#awaitingHead?.resolve(this.#head)
    } else if (this.#ended) {
      throw this.#headReader.refusalAtEnd(this.#scanner)
    }
  }

  #passFile(parser: Writable): void {
    const scanner = this.#scanner
    for (let token; !parser.destroyed && (token = scanner.next()) !== undefined;) {
      if (typeof token === 'string') {
        this.#inFile = false
        checkPartAfterFile(token, this.#head, this.#appFields)
      } else if (this.#inFile) {
        this.#fileSize += token.length
        this.#fileEnd = scanner.offset
        parser.write(token)
      }
    }
    if (parser.destroyed) return
    if ((this.#ended ? this.received : scanner.offset) - this.#fileEnd > MAX_TRAILER_BYTES) {
      throw new S3Error('MaxMessageLengthExceeded', { hint: 'More than 1 MiB follows the file.' })
    }
    if (this.#ended) {
      if (!scanner.closed) throw malformedForm('The body ended before its closing boundary.')
      parser.end(this.canonical.closing)
    } else if (parser.writableLength >= parser.writableHighWaterMark) {
      // `write` says "full" for any large chunk, even one that the parser has already passed on.
      this.#reader.pause()
    }
  }
}

function checkPartAfterFile(header: string, file?: FormHead, appFields?: AppFields): void {
  const { name, filename } = parsePartHeader(header)
  if (name === 'file') {
    const hint =
      filename === '' || file?.filename === ''
        ? 'Several inputs are named "file", and a browser sends the empty ones too. Keep one, or disable the others.'
        : 'The form has two files.'
    throw notOneFile(2, hint)
  }
  if (name === '') throw malformedForm('A part has no name. Is the boundary also in the file?')
  if (appFields?.has(name)) {
    const hint = `"${name}" came after the file, where it would be lost. Put the file last.`
    throw invalidArgument(name, undefined, 'A field of the form is out of order.', hint)
  }
}
