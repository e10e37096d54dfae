import { parse } from 'content-disposition'
import { parseHeaderValue } from '../protocol/header-value.js'
import { repairDisposition } from '../protocol/object/content-disposition.js'
import { isActive } from './active-content.js'
import { formatsOfExtension, lowerCaseExtension, OCTET_STREAM } from './names.js'

/** What a file is called, as opposed to what its bytes show. */
export interface Labels {
  readonly key: string
  readonly filename?: string | undefined
  /** The Content-Type field. */
  readonly contentType?: string | undefined
  /** Empty if the object has none. If it is not given, `filename` is taken for the download name. */
  readonly contentDisposition?: string | undefined
}

/**
 * The types in a Content-Type: several if it is a list, of which a browser takes the last.
 * A piece with no slash, as in `codecs=vp8,opus`, is no type.
 */
export function declaredTypes(contentType = ''): string[] {
  return contentType
    .split(',')
    .filter((piece) => piece.includes('/'))
    .map((piece) => parseHeaderValue(piece).type)
}

/** The end of an e-mail address or of a domain, or a number. */
const NO_EXTENSION = /@[^/@]+\.[a-z]{2}$|\.(?:com|org|info|xyz|\d+)$/i

/** None if the key's ending is no extension, as in `someone@example.com`. */
export function keyFormats(key: string): readonly string[] {
  return NO_EXTENSION.test(key) ? [] : formatsOfExtension(lowerCaseExtension(key))
}

export function filenameFormats(filename = ''): readonly string[] {
  return formatsOfExtension(lowerCaseExtension(filename))
}

/** The name under which a browser saves the object, where that is not its key. */
export function downloadName({ filename = '', contentDisposition }: Labels): string {
  if (contentDisposition === undefined) return filename
  return parse(repairDisposition(contentDisposition)).parameters.filename ?? ''
}

/**
 * A type for a file whose bytes nobody checks: the declared one, or else that of its extension.
 * An extension never gives a type that a browser would run.
 */
export function guessType({ key, filename, contentType = '' }: Labels): string {
  if (!['', OCTET_STREAM].includes(parseHeaderValue(contentType).type)) return contentType
  const [format] = [...keyFormats(key), ...filenameFormats(filename)]
  return format === undefined || isActive(format) ? OCTET_STREAM : format
}
