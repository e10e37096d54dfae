import { loadFileType } from '../runtime/load-file-type.js'
import type { Container } from './containers/container.js'
import { findContainer } from './containers/index.js'
import { detectType, reviewDetection } from './detection.js'
import { FormatChooser } from './format-chooser.js'
import type { Labels } from './labels.js'
import { matchLiterally } from './literal-match.js'
import { formatsWithMagic } from './magic.js'
import { familyOf } from './names.js'
import { LONG_SAMPLE_BYTES, SHORT_SAMPLE_BYTES, type Sample } from './sample.js'
import { decodeText } from './text.js'
import type { TypeList } from './type-list.js'

/**
 * Holds a file's bytes and labels to the list, and gives the type to store it with. A store needs
 * that before the body, so where later bytes prove it wrong, `sample` throws when it is given them.
 */
export async function checkFileType(
  list: TypeList,
  labels: Labels,
  sample: Sample,
): Promise<string> {
  const fileType = await loadFileType()
  let head = await sample.first(SHORT_SAMPLE_BYTES)
  // Office documents are zip files, told apart by entries that may lie further in.
  if (head.toString('latin1', 0, 2) === 'PK') head = await sample.first(LONG_SAMPLE_BYTES)
  const detected = await detectType(head, fileType)
  const literal = matchLiterally(list, labels, detected, fileType)
  if (literal !== undefined) return literal

  const chooser = new FormatChooser(list, labels, formatsWithMagic(fileType))
  const format = reviewDetection(detected, head)
  const container = findContainer(head, format)
  if (container) return chooser.typeFor(await chooseInside(container, chooser, sample))
  if (format === undefined) return chooser.typeFor(chooser.fromLabels(decodeText(head)))
  return chooser.typeFor(chooser.fromMagic(format))
}

async function chooseInside(
  container: Container,
  chooser: FormatChooser,
  sample: Sample,
): Promise<string> {
  const reader = container.read()
  let offset = 0
  let guess = ''
  for (const size of [SHORT_SAMPLE_BYTES, LONG_SAMPLE_BYTES]) {
    const head = await sample.first(size)
    reader.write(head.subarray(offset))
    offset = head.length
    if (head.length < size) reader.end()
    if (reader.formats) return chooser.fromBytes(reader.formats)
    // This throws, before any more is read, if nothing that the file may turn out to be is allowed.
    guess = chooser.fromBytes(container.formats)
  }

  // Sound alone may stay under its container's video type, and the reverse, if both are allowed.
  const confirms = (format: string): boolean =>
    familyOf(guess).includes(format) && chooser.isAllowed(format)
  const confirm = (): void => {
    if (reader.formats?.some(confirms) === false) throw chooser.wrongBytes(reader.formats)
  }
  sample.forward(offset, {
    write(chunk) {
      reader.write(chunk)
      confirm()
    },
    end() {
      reader.end()
      confirm()
    },
  })
  return guess
}
