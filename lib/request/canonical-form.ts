import { randomBytes } from 'node:crypto'
import type { FormHead } from '../protocol/form-head.js'
import { encodeComponent } from '../protocol/urls.js'

/**
 * Our own boundary, which no client knows: busboy ends a file at any line that begins like its
 * boundary. A long one also lets it skip through the file in long strides.
 */
const BOUNDARY = randomBytes(35).toString('hex')
/** Busboy refuses a part header over 16 KiB. */
const MAX_FILENAME_LENGTH = 1024

export const CANONICAL_TYPE = `multipart/form-data; boundary=${BOUNDARY}`
export const CLOSING = Buffer.from(`\r\n--${BOUNDARY}--`)

/** A part header that multer takes for an ordinary file, whatever the client wrote. */
export function opening({ filename = '', fileType = '' }: FormHead): Buffer {
  const name = /^\.{0,2}$/.test(filename) ? 'blob' : filename.slice(-MAX_FILENAME_LENGTH)
  const type = /^[\w.+-]{1,127}\/[\w.+-]{1,127}/.exec(fileType)?.[0] ?? 'application/octet-stream'
  const parameter = /^[\w. -]+$/.test(name) ? `="${name}"` : `*=utf-8''${encodeComponent(name)}`
  return Buffer.from(
    `--${BOUNDARY}\r\nContent-Disposition: form-data; name="file"; filename${parameter}\r\n` +
      `Content-Type: ${type}\r\n\r\n`,
  )
}
