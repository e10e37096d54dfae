import { posix } from 'node:path'
import mime from 'mime-types'
import { wrongType, type S3Error } from '../protocol/errors.js'
import { parseHeaderValue } from '../protocol/header-value.js'
import { loadFileType, type Detected } from '../runtime/load-file-type.js'
import { detectType } from './detection.js'

/**
 * Holds the file's first bytes, its declared type and its key's extension to the list.
 * Gives the detected type, if the bytes show one.
 */
export async function checkFileType(
  allowedTypes: readonly string[],
  file: { sample: Buffer; contentType: string | undefined; key: string },
): Promise<string | undefined> {
  const { supportedMimeTypes } = await loadFileType()
  const allowed = allowedTypes.map((type) => type.toLowerCase())
  const declared = file.contentType?.split(',').map((item) => parseHeaderValue(item).type) ?? []
  const implied = mime.lookup(posix.extname(file.key))

  const detected = await detectType(file.sample)
  const hasMagicNumber = (type: string): boolean =>
    supportedMimeTypes.has(type) && !/[/+]xml$/.test(type)
  const hasWildcard = (type: string): boolean => allowed.includes(type.replace(/\/.*/, '/*'))
  const isListed = (type: string): boolean =>
    allowed.includes(type) || (hasMagicNumber(type) && hasWildcard(type))
  const refusal = (type: string, reason: string): S3Error => {
    const caveat =
      hasWildcard(type) && !isListed(type)
        ? ` No wildcard matches ${type}, which has no magic number.`
        : ''
    const hint = `${reason} Allowed: ${allowed.join(', ')}.${caveat}`
    return wrongType(type, hint)
  }

  if (detected) {
    const { mime: type } = detected
    if (!isListed(type) && !allowed.some((listed) => isNameFor(detected, listed))) {
      throw refusal(type, `The file's first bytes are those of ${type}.`)
    }
  } else if (declared.length === 0) {
    throw refusal(
      '',
      "The file's first bytes show no known type, and the form has no Content-Type field.",
    )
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
