import { randomBytes } from 'node:crypto'
import type { FormHead } from '../protocol/multipart/form-head.js'
import { encodeComponent } from '../protocol/urls.js'

/** Busboy refuses a part header over 16 KiB. */
const MAX_FILENAME_LENGTH = 1024
const MAX_SMALL_BODY = 256 * 1024

/** Wraps a file in a one-part form that multer parses correctly, whatever the client wrote. */
export class CanonicalForm {
  readonly contentType: string
  readonly closing: Buffer
  readonly #boundary: string

  constructor(boundary: string) {
    this.#boundary = boundary
    this.contentType = `multipart/form-data; boundary=${boundary}`
    this.closing = Buffer.from(`\r\n--${boundary}--`)
  }

  opening({ filename = '', fileType = '' }: FormHead): Buffer {
    const name = /^\.{0,2}$/.test(filename) ? 'blob' : filename.slice(-MAX_FILENAME_LENGTH)
    const type = /^[\w.+-]{1,127}\/[\w.+-]{1,127}/.exec(fileType)?.[0] ?? 'application/octet-stream'
    const parameter = /^[\w. -]+$/.test(name) ? `="${name}"` : `*=utf-8''${encodeComponent(name)}`
    return Buffer.from(
      `--${this.#boundary}\r\nContent-Disposition: form-data; name="file"; filename${parameter}\r\n` +
        `Content-Type: ${type}\r\n\r\n`,
    )
  }
}

/** No client may know the boundary: busboy ends a file at any line that begins like it. */
const secret = randomBytes(16).toString('hex')
const short = new CanonicalForm(secret)
const long = new CanonicalForm(secret.padStart(512, '_'))

/** Busboy takes longer to set up for a long boundary, and then scans a file faster. */
export function canonicalForm(contentLength: string | undefined): CanonicalForm {
  return Number(contentLength) <= MAX_SMALL_BODY ? short : long
}
