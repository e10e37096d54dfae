import { isUtf8 } from 'node:buffer'
import { parseHeaderValue } from '../protocol/header-value.js'
import type { Detected, FileTypeModule } from '../runtime/load-file-type.js'
import { formatOf } from './names.js'
import { decodeText, isText } from './text.js'

/** The formats with a magic number whose files may begin with nothing but text. */
const TEXT_FORMATS = new Set('ai ar cpio deb eps ics pdf pgp ps reg rtf vcf vtt'.split(' '))

/** The type that a file's magic number shows, if it has one. */
export async function detectType(
  sample: Buffer,
  { fileTypeFromBuffer }: FileTypeModule,
): Promise<Detected | undefined> {
  // A damaged container makes the detector throw; such bytes show no type.
  const detected = await fileTypeFromBuffer(sample).catch(() => undefined)
  // An XML declaration says nothing about which dialect, such as SVG, follows it.
  if (!detected || detected.ext === 'xml') return undefined
  // A CSV may begin with "BMW" or "ID3", and UTF-16's byte-order mark is also MPEG's.
  return !isPlainText(sample) || canBeText(detected, sample) ? detected : undefined
}

function isPlainText(sample: Buffer): boolean {
  const isUtf16 = sample[0] === 0xff && sample[1] === 0xfe
  const beginsAsText = isUtf16 || /^[\t\n\r -~]/.test(sample.toString('latin1', 0, 1))
  return beginsAsText && !/[^\t\n\f\r -\uffff]/.test(decodeText(sample))
}

function canBeText({ ext }: Detected, sample: Buffer): boolean {
  // A text STL model begins with an everyday word, so it must show more than that.
  return ext === 'stl' ? sample.includes('facet normal') : TEXT_FORMATS.has(ext)
}

/** Takes a second look at the bytes that mislead `detectType`, and gives the format. */
export function reviewDetection(
  detected: Detected | undefined,
  sample: Buffer,
): string | undefined {
  const text = decodeText(sample)
  // Readers skip anything before the header, but a page may be what stands there.
  if (/^[\s\0]{0,1024}%PDF-/.test(text)) return 'application/pdf'
  // A TGA picture begins as a cursor file with no cursor in it would.
  if (!detected || sample.toString('hex', 0, 6) === '000002000000') return undefined
  const hasMark = /^(?:efbbbf|fffe(?!ff0e))/.test(sample.toString('hex', 0, 4))
  // The sample may end in the middle of a character.
  const isUnicode = [0, 1, 2, 3].some((cut) => isUtf8(sample.subarray(0, sample.length - cut)))
  if (hasMark || (isUnicode && isText(text))) {
    // TeX's comments begin as PostScript does, and a number may begin as a cpio archive does.
    const isChance = detected.ext === 'cpio' || (detected.ext === 'ps' && !text.startsWith('%!PS'))
    if (isChance || !canBeText(detected, sample)) return undefined
  }
  return formatOf(parseHeaderValue(detected.mime).type)
}
