import { loadFileType } from '../runtime/load-file-type.js'
import { FormatChooser } from './format-chooser.js'
import type { Labels } from './labels.js'
import { formatsWithMagic } from './magic.js'
import type { TypeList } from './type-list.js'

/** Refuses, before a byte is sent, a declared type or a key that no file could pass under. */
export async function checkClaims(list: TypeList, labels: Labels): Promise<void> {
  new FormatChooser(list, labels, formatsWithMagic(await loadFileType())).checkPossible()
}
