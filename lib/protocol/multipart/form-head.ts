import { invalidArgument, malformedForm, missingField, notOneFile, S3Error } from '../errors.js'
import { FILENAME_VARIABLE, isIgnored, SIGNING_FIELDS, type Fields } from '../fields.js'
import { parseHeaderValue } from '../header-value.js'
import { expandDisposition } from '../object/content-disposition.js'
import { checkKey } from '../object/names.js'
import { decodeText } from '../text.js'
import type { AppField, AppFields } from './app-fields.js'
import { parsePartHeader, type PartHeader } from './part-header.js'
import type { MultipartScanner } from './scanner.js'

export const MAX_HEAD_BYTES = 20_480
/** Without it, a long filename in many variables would turn 20 KB into megabytes. */
const MAX_EXPANSION_BYTES = MAX_HEAD_BYTES

/** All that comes before the first byte of the file. */
export interface FormHead {
  readonly fields: Fields
  /** The values sent for each of the app's own fields, in order. */
  readonly appValues: ReadonlyMap<AppField, readonly string[]>
  readonly key: string
  readonly filename: string | undefined
  /** The file part's own Content-Type. */
  readonly fileType: string | undefined
}

export interface FormHeadOptions {
  readonly appFields?: AppFields
  readonly maxFieldsSize?: number
}

/** Gathers the fields of a form until its file begins. */
export class FormHeadReader {
  readonly #parts: { header: PartHeader; content: Buffer[] }[] = []
  readonly #appFields: AppFields | undefined
  readonly #maxBytes: number

  constructor({ appFields, maxFieldsSize = MAX_HEAD_BYTES }: FormHeadOptions = {}) {
    this.#appFields = appFields
    this.#maxBytes = maxFieldsSize
  }

  /** Takes what the scanner has. Undefined means that more input is needed. */
  read(scanner: MultipartScanner): FormHead | undefined {
    for (let token; (token = scanner.next()) !== undefined;) {
      if (scanner.offset > this.#maxBytes) break
      if (typeof token !== 'string') {
        this.#parts.at(-1)?.content.push(token)
        continue
      }
      const header = parsePartHeader(token)
      checkPart(header)
      if (header.name === 'file') return this.#finish(header)
      this.#parts.push({ header, content: [] })
    }
    if (scanner.offset > this.#maxBytes)
      throw headTooLarge(this.#maxBytes, this.#misnamedFileHint())
    return undefined
  }

  /** Why a body that has ended never reached a file. */
  refusalAtEnd(scanner: MultipartScanner): S3Error {
    if (scanner.closed) {
      return notOneFile(0, this.#misnamedFileHint() ?? 'The form has no part named "file".')
    }
    return malformedForm(
      this.#parts.length > 0
        ? 'The body ended before its closing boundary.'
        : "The body has no part. Check that it uses the Content-Type's boundary and CRLF line ends.",
    )
  }

  #misnamedFileHint(): string | undefined {
    const misnamed = this.#parts.findLast(({ header }) => header.filename !== undefined)
    return misnamed && `The file must be named "file"; "${misnamed.header.name}" counts as a field.`
  }

  #finish(file: PartHeader): FormHead {
    const fields = new Map<string, string>()
    const appValues = new Map<AppField, string[]>()
    for (const { header, content } of this.#parts) {
      const { name } = header
      const earlier = fields.get(name)
      if (
        earlier !== undefined &&
        (name === 'key' || name === 'bucket' || SIGNING_FIELDS.has(name))
      ) {
        throw invalidArgument(name, '', `POST only supports one ${name} parameter per request`)
      }
      const value = decodeValue(header, content)
      fields.set(name, earlier === undefined ? value : `${earlier},${value}`)
      const appField = this.#appFields?.get(name)
      if (!appField) continue
      if (!appValues.has(appField)) appValues.set(appField, [])
      appValues.get(appField)?.push(value)
    }
    // Browsers fill this field in, and write what the charset lacks as `&#…;`, which looks valid.
    if (!/^(?:utf-?8)?$/i.test(fields.get('_charset_') ?? ''))
      throw notUtf8('_charset_', 'The form')
    if (file.filename !== undefined) expandFilename(fields, file.filename, this.#appFields)

    const key = fields.get('key')
    if (key === undefined) throw missingField('key')
    checkKey(key)
    return {
      fields,
      appValues,
      key,
      filename: file.filename ?? undefined,
      fileType: file.contentType,
    }
  }
}

function checkPart({ name, transferEncoding = 'binary' }: PartHeader): void {
  if (name === '') throw notOneFile(0, 'A part of the form has no name.')
  if (!['binary', '8bit', '7bit'].includes(transferEncoding)) {
    throw malformedForm(`Send "${name}" as it is, with no Content-Transfer-Encoding.`)
  }
}

function decodeValue({ name, contentType }: PartHeader, content: Buffer[]): string {
  const bytes = content.length === 1 && content[0] ? content[0] : Buffer.concat(content)
  const charset = contentType && parseHeaderValue(contentType).parameters.get('charset')
  const value = decodeText(bytes, charset === '' ? undefined : charset)
  if (value === undefined && !isIgnored(name)) throw notUtf8(name, `The field "${name}"`)
  return value ?? bytes.toString()
}

function expandFilename(
  fields: Map<string, string>,
  filename: string | null,
  appFields?: AppFields,
): void {
  let added = 0
  for (const [name, value] of fields) {
    if (!value.includes(FILENAME_VARIABLE) || SIGNING_FIELDS.has(name) || appFields?.has(name))
      continue
    if (filename === null) throw notUtf8('file', 'The filename')
    const pieces = value.split(FILENAME_VARIABLE)
    added += (pieces.length - 1) * Buffer.byteLength(filename)
    if (added > MAX_EXPANSION_BYTES) {
      throw headTooLarge(
        MAX_EXPANSION_BYTES,
        'The fields grow too large once ${filename} is expanded.',
      )
    }
    const isDisposition = name === 'content-disposition'
    fields.set(name, isDisposition ? expandDisposition(value, filename) : pieces.join(filename))
  }
}

function headTooLarge(limit: number, hint: string | undefined): S3Error {
  const details = { MaxPostPreDataLengthBytes: limit }
  return new S3Error('MaxPostPreDataLengthExceeded', { hint, details })
}

function notUtf8(name: string, subject: string): S3Error {
  return invalidArgument(
    name,
    undefined,
    'The form must be UTF-8 encoded.',
    `${subject} is in another charset. Serve the page as UTF-8, or set accept-charset="utf-8" on the form.`,
  )
}
