import { posix } from 'node:path'
import mime from 'mime-types'
import { invalidArgument, type S3Error } from '../protocol/errors.js'
import { parseHeaderValue } from '../protocol/header-value.js'
import { loadFileType, type Detected } from './file-type.js'

/**
 * Holds the file's first bytes, its declared type and its key's extension to the list.
 * Gives the detected type, if the bytes show one.
 */
export async function judgeTypes(
  allowedTypes: readonly string[],
  file: { sample: Buffer; contentType: string | undefined; key: string },
): Promise<string | undefined> {
  const { fileTypeFromBuffer, supportedMimeTypes } = await loadFileType()
  const allowed = allowedTypes.map((type) => type.toLowerCase())
  const declared = file.contentType?.split(',').map((item) => parseHeaderValue(item).type) ?? []
  const implied = mime.lookup(posix.extname(file.key))

  // A damaged container makes the detector throw; such bytes show no type.
  let detected = await fileTypeFromBuffer(file.sample).catch(() => undefined)
  // An XML declaration says nothing about which dialect, such as SVG, follows it.
  if (detected?.ext === 'xml') detected = undefined
  const hasMagicNumber = (type: string): boolean =>
    supportedMimeTypes.has(type) && !/[/+]xml$/.test(type)
  const isListed = (type: string): boolean =>
    allowed.includes(type) || (hasMagicNumber(type) && allowed.includes(type.replace(/\/.*/, '/*')))
  const refusal = (type: string, reason: string): S3Error =>
    invalidArgument(
      'Content-Type',
      type,
      'The type of the file is not allowed.',
      `${reason} Allowed: ${allowed.join(', ')}.`,
    )

  if (detected) {
    const { mime: type } = detected
    if (!isListed(type) && !allowed.some((listed) => isNameFor(detected, listed))) {
      throw refusal(type, `The file's first bytes are those of ${type}.`)
    }
  } else if (declared.length === 0) {
    throw refusal('', "The file's first bytes show no known type, and no Content-Type is declared.")
  }
  for (const type of declared) {
    if (!isListed(type) && !isNameFor(detected, type)) throw refusal(type, `${type} is declared.`)
    if (!detected && hasMagicNumber(type)) {
      throw refusal(type, `The file's first bytes are not those of ${type}.`)
    }
  }
  if (implied && !isListed(implied) && !isNameFor(detected, implied)) {
    throw refusal(implied, `The key's extension implies ${implied}.`)
  }
  return detected?.mime
}

/** One format often has several names, such as `audio/flac` and `audio/x-flac`. */
function isNameFor(detected: Detected | undefined, type: string): boolean {
  if (!detected || type === 'application/octet-stream') return false
  return Object.hasOwn(mime.extensions, type) && !!mime.extensions[type]?.includes(detected.ext)
}
