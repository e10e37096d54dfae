import { parseHeaderValue } from '../protocol/header-value.js'
import type { Detected, FileTypeModule } from '../runtime/load-file-type.js'
import { endsAsServerFile } from './active-content.js'
import type { Labels } from './labels.js'
import { extensionOf, extensionsOf, registeredTypeOf } from './names.js'
import type { TypeList } from './type-list.js'

/**
 * The usual case: the detected type, the declared type and the extension's type are each on the
 * list as they are spelt. Gives the type to store, which is the declared one if there is one.
 */
export function matchLiterally(
  list: TypeList,
  { key, contentType }: Labels,
  detected: Detected | undefined,
  { supportedMimeTypes }: FileTypeModule,
): string | undefined {
  const hasMagicNumber = (type: string): boolean =>
    supportedMimeTypes.has(type) && !/[/+]xml$/.test(type)
  const isListed = (type: string): boolean =>
    (type[0] !== '.' && list.items.includes(type)) ||
    (hasMagicNumber(type) && list.hasWildcardFor(type))
  const isNameOfDetected = (type: string): boolean =>
    !!detected && extensionsOf(type).includes(detected.ext)
  const fits = (type: string): boolean => isListed(type) || isNameOfDetected(type)

  const declared = contentType?.split(',').map((item) => parseHeaderValue(item).type) ?? []
  const implied = registeredTypeOf(extensionOf(key))
  const bytesFit = detected
    ? isListed(detected.mime) || list.items.some(isNameOfDetected)
    : !declared.some(hasMagicNumber)
  const keyFits = implied ? fits(implied) : !endsAsServerFile(key)
  if (!bytesFit || !declared.every(fits) || !keyFits) return undefined
  return contentType ?? detected?.mime
}
