import { parseHeaderValue } from '../protocol/header-value.js'
import { isActive } from './active-content.js'
import { filenameFormats, keyFormats, type Labels } from './labels.js'
import { OCTET_STREAM } from './names.js'

/**
 * A type for a file whose bytes nobody checks: the declared one, or else that of its extension.
 * An extension never gives a type that a browser would run.
 */
export function guessType({ key, filename, contentType = '' }: Labels): string {
  if (!['', OCTET_STREAM].includes(parseHeaderValue(contentType).type)) return contentType
  const [format] = [...keyFormats(key), ...filenameFormats(filename)]
  return format === undefined || isActive(format) ? OCTET_STREAM : format
}
