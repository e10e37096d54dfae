import { isUtf8 } from 'node:buffer'
import { parseHeaderValue } from '../protocol/header-value.js'
import type { Detected, FileTypeModule } from '../runtime/load-file-type.js'
import { CONTAINED_FORMATS } from './containers/index.js'
import { LOOKALIKES } from './formats.js'
import { formatOf } from './names.js'
import { hasControls, LONG_SAMPLE_BYTES, textOf } from './sample.js'

/** The formats with a magic number whose files may begin with nothing but text. */
const TEXT_FORMATS = new Set('ai ar cpio deb eps ics pdf pgp ps reg rtf vcf vtt'.split(' '))

/** Word and Excel before the compound file, by their first bytes in hex. Exporters still write these. */
const OLD_WORD = /^(?:dba52d00|9ba52100|31be000000ab|fe3[24]0000|fe3700(?:1c|23))/
const OLD_EXCEL = /^090[0248](?:0[468]|10)00.{4}(?:0500|1000|2000|0001)/

let withMagic: ReadonlySet<string> | undefined

/** The formats that a file's bytes can prove. XML's declaration proves no dialect, so it is none. */
export function formatsWithMagic({ supportedMimeTypes }: FileTypeModule): ReadonlySet<string> {
  return (withMagic ??= new Set(
    [...supportedMimeTypes, ...CONTAINED_FORMATS]
      .map((type) => formatOf(type.toLowerCase()))
      .filter((format) => format !== 'application/xml'),
  ))
}

/** The formats that a file's magic numbers show, the likeliest first. Most files show one. */
export async function detectFormats(
  sample: Buffer,
  { fileTypeFromBuffer }: FileTypeModule,
): Promise<string[]> {
  const text = textOf(sample)
  // Readers skip anything before the header, but a page may be what stands there.
  if (/^[\s\0]{0,1024}%PDF-/.test(text)) return ['application/pdf']
  if (/^\s*begin:vcard\s/i.test(text)) return ['text/vcard']
  // DICOM leaves its first 128 bytes free, so that a file can be a TIFF too.
  if (/^(?:II[*+]\0|MM\0[*+])[^]{124}DICM/.test(text)) return ['application/dicom', 'image/tiff']
  const signature = sample.toString('hex', 0, 8)
  if (OLD_WORD.test(signature)) return ['application/msword']
  if (OLD_EXCEL.test(signature)) return ['application/vnd.ms-excel']
  // A damaged container makes the detector throw; such bytes show no type.
  const detected = await fileTypeFromBuffer(sample).catch(() => undefined)
  if (!detected || isChance(detected, sample, text)) return []
  return [formatOf(parseHeaderValue(detected.mime).type)]
}

/** Whether the file only happens to begin as the detected format does. */
function isChance({ ext }: Detected, sample: Buffer, text: string): boolean {
  // An XML declaration says nothing about which dialect, such as SVG, follows it.
  if (ext === 'xml') return true
  // A TGA picture begins as a cursor file with no cursor in it would.
  if (sample.toString('hex', 0, 6) === '000002000000') return true
  if (!readsAsText(sample, text)) return false
  // TeX's comments begin as PostScript does, and a number may begin as a cpio archive does.
  if (ext === 'ps') return !/^%!(?:PS|[\r\n])/.test(text)
  if (ext === 'cpio') return true
  // A text STL model begins with an everyday word, so it must show more than that.
  if (ext === 'stl') return !sample.includes('facet normal')
  // A CSV may begin with "BMW" or "ID3", and UTF-16's byte-order mark is also MPEG's.
  return !TEXT_FORMATS.has(ext)
}

function readsAsText(sample: Buffer, text: string): boolean {
  if (/^(?:efbbbf|fffe(?!ff0e))/.test(sample.toString('hex', 0, 4))) return true
  if (hasControls(text)) return false
  // The sample may end in the middle of a character.
  const isUnicode = [0, 1, 2, 3].some((cut) => isUtf8(sample.subarray(0, sample.length - cut)))
  return isUnicode || /^[\t\n\r -~][\t\n\f\r -\uffff]*$/.test(sample.toString('latin1'))
}

/** The extensions of other formats that a file detected as `format` is, if it is called so. */
export function lookalikesOf(format: string, sample: Buffer): string[] {
  const extensions = LOOKALIKES[format]?.split(' ') ?? []
  // A signed app begins as a jar does, and a large one may name its manifest only later.
  const mayBeApp =
    ['application/zip', 'application/java-archive'].includes(format) &&
    (sample.length >= LONG_SAMPLE_BYTES || sample.includes('AndroidManifest.xml'))
  if (mayBeApp) return [...extensions, '.apk']
  const mayBeText = format !== 'application/pdf' && readsAsText(sample, textOf(sample))
  return mayBeText ? [...extensions, '.txt'] : extensions
}
