import { stockError, type S3Error } from '../protocol/errors.js'
import { loadFileType } from '../runtime/load-file-type.js'
import type { Container } from './containers/container.js'
import { findContainer } from './containers/index.js'
import { detectFormats, formatsWithMagic, lookalikesOf } from './detection.js'
import { FormatChooser } from './format-chooser.js'
import type { Labels } from './labels.js'
import { familyOf } from './names.js'
import {
  LONG_SAMPLE_BYTES,
  SHORT_SAMPLE_BYTES,
  textOf,
  type ByteSink,
  type Sample,
} from './sample.js'
import type { TypeList } from './type-list.js'

/** Refuses, before a byte is sent, labels that no file could pass under. */
export async function checkLabels(list: TypeList, labels: Labels): Promise<void> {
  new FormatChooser(list, labels, formatsWithMagic(await loadFileType())).checkPossible()
}

/**
 * Holds a file's bytes and labels to the list, and gives the type to store it with. A store needs
 * that before the body, so where later bytes prove it wrong, `sample` throws when it is given them.
 */
export async function checkFileType(
  list: TypeList,
  labels: Labels,
  sample: Sample,
): Promise<string> {
  const { type, rest } = await chooseType(list, labels, sample)
  if (rest) sample.forward(LONG_SAMPLE_BYTES, rest)
  return type
}

/**
 * As `checkFileType`, for a file of which only `start` is at hand, and more follows.
 * Gives nothing if the rest must be read. Whether a media container holds sound alone is taken from
 * its name, where `start` does not show it.
 */
export async function typeFromStart(
  list: TypeList,
  labels: Labels,
  start: Buffer,
): Promise<string | undefined> {
  const mayAllowZip = [...list.formats].some((format) => /^(?:application|model)\//.test(format))
  if (start.length < (isZip(start) && mayAllowZip ? LONG_SAMPLE_BYTES : SHORT_SAMPLE_BYTES)) {
    await checkLabels(list, labels)
    return undefined
  }
  const first = (size: number): Buffer => start.subarray(0, size)
  const { type, rest } = await chooseType(list, labels, { first, isPart: true })
  rest?.write(start.subarray(LONG_SAMPLE_BYTES))
  return !rest || rest.canSkip() ? type : undefined
}

interface FileStart {
  /** The first `size` bytes. Fewer mean that the file has ended, unless this is only a part. */
  first(size: number): Buffer | Promise<Buffer>
  readonly isPart?: boolean
}

interface Choice {
  readonly type: string
  /** Set if the type is a guess, which the bytes after the long sample must confirm. */
  readonly rest?: ByteSink & { canSkip(): boolean }
}

async function chooseType(list: TypeList, labels: Labels, file: FileStart): Promise<Choice> {
  const fileType = await loadFileType()
  let head = await file.first(SHORT_SAMPLE_BYTES)
  // Office documents are zip files, told apart by entries that may lie further in.
  if (isZip(head)) head = await file.first(LONG_SAMPLE_BYTES)
  const formats = await detectFormats(head, fileType)
  const [format] = formats
  const chooser = new FormatChooser(list, labels, formatsWithMagic(fileType))
  const container = findContainer(head, format)
  if (container) return chooseInside(container, format, chooser, file)
  if (format)
    return { type: chooser.typeFor(chooser.fromMagic(formats, lookalikesOf(format, head))) }
  try {
    return { type: chooser.typeFor(chooser.fromLabels(textOf(head))) }
  } catch (error) {
    throw head.length === 0 ? emptyFile() : error
  }
}

function isZip(head: Buffer): boolean {
  return head.toString('latin1', 0, 2) === 'PK'
}

function emptyFile(): S3Error {
  const details = { ProposedSize: 0, MinSizeAllowed: 1 }
  return stockError('EntityTooSmall', { message: 'The file is empty.', details })
}

async function chooseInside(
  container: Container,
  detected: string | undefined,
  chooser: FormatChooser,
  file: FileStart,
): Promise<Choice> {
  const outer = /^video\/|^application\/ogg$/.test(detected ?? '') ? detected : undefined
  const reader = container.read()
  let offset = 0
  let guess = ''
  for (const size of [SHORT_SAMPLE_BYTES, LONG_SAMPLE_BYTES]) {
    const head = await file.first(size)
    reader.write(head.subarray(offset))
    offset = head.length
    if (head.length < size && !file.isPart) reader.end()
    if (reader.formats) return { type: chooser.typeFor(chooser.fromBytes(reader.formats, outer)) }
    // This throws, before any more is read, if nothing that the file may turn out to be is allowed.
    guess = chooser.fromBytes(container.formats, outer)
  }

  // It is too late to change the type. If both are allowed, sound may stay under another sound's
  // type or its container's video type, and a film under its container's audio type.
  const isNear = (format: string): boolean =>
    familyOf(guess).includes(format) || [guess, format].every((f) => f.startsWith('audio/'))
  const confirms = (format: string): boolean => isNear(format) && chooser.isAllowed(format)
  const confirm = (): void => {
    const { formats } = reader
    if (!formats || formats.some(confirms)) return
    if (guess !== outer || !chooser.passesAs(outer, formats)) throw chooser.wrongBytes(formats)
  }
  const isMedia = container.formats.every((format) => familyOf(guess).includes(format))
  const isNamed = chooser.byLikelihood(container.formats)[0] === guess
  return {
    type: chooser.typeFor(guess),
    rest: {
      write(chunk) {
        reader.write(chunk)
        confirm()
      },
      end() {
        reader.end()
        confirm()
      },
      canSkip: () =>
        reader.formats !== undefined || (isMedia && container.formats.length > 1 && isNamed),
    },
  }
}
