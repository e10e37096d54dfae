import { parseHeaderValue } from '../protocol/header-value.js'
import { isActive } from './active-content.js'
import { extensionOf, formatOf, formatsOfExtension, isKnownType } from './names.js'

/** What a file is called, as opposed to what its bytes show. */
export interface Labels {
  readonly key: string
  readonly filename?: string | undefined
  /** The Content-Type field. */
  readonly contentType?: string | undefined
}

/**
 * The formats that a Content-Type names: none if the client did not know, and several if it is a
 * list, of which a browser takes the last. A piece with no slash, as in `codecs=vp8,opus`, is no type.
 */
export function declaredFormats(contentType = ''): string[] {
  return contentType
    .split(',')
    .map((item) => formatOf(parseHeaderValue(item).type))
    .filter((format) => isKnownType(format) || (format.includes('/') && isActive(format)))
}

/** The end of an e-mail address or of a domain, or a number. */
const NO_EXTENSION = /@[^/@]+\.[a-z]{2}$|\.(?:com|org|info|xyz|\d+)$/i

/** None if the key's ending is no extension, as in `someone@example.com`. */
export function keyFormats(key: string): readonly string[] {
  return NO_EXTENSION.test(key) ? [] : formatsOfExtension(extensionOf(key))
}

export function filenameFormats(filename = ''): readonly string[] {
  return formatsOfExtension(extensionOf(filename))
}
