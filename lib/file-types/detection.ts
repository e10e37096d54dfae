import { loadFileType, type Detected } from '../runtime/load-file-type.js'

/** The formats with a magic number whose files may begin with nothing but text. */
const TEXT_FORMATS = new Set('ai ar cpio deb eps ics pdf pgp ps reg rtf vcf vtt'.split(' '))

/** The type that a file's first bytes show, if they show one. */
export async function detectType(sample: Buffer): Promise<Detected | undefined> {
  const { fileTypeFromBuffer } = await loadFileType()
  // A damaged container makes the detector throw; such bytes show no type.
  const detected = await fileTypeFromBuffer(sample).catch(() => undefined)
  // An XML declaration says nothing about which dialect, such as SVG, follows it.
  if (!detected || detected.ext === 'xml') return undefined
  // A CSV may begin with "BMW" or "ID3", and UTF-16's byte-order mark is also MPEG's.
  if (!isText(sample) || TEXT_FORMATS.has(detected.ext)) return detected
  // A text STL model begins with an everyday word, so it must show more than that.
  return detected.ext === 'stl' && sample.includes('facet normal') ? detected : undefined
}

function isText(sample: Buffer): boolean {
  const isUtf16 = sample[0] === 0xff && sample[1] === 0xfe
  // Latin-1 stands for any code page, UTF-8 included: only the control characters matter.
  const text = isUtf16 ? sample.toString('utf16le', 2) : sample.toString('latin1')
  const beginsAsText = isUtf16 || /^[\t\n\r -~]/.test(text)
  return beginsAsText && !/[^\t\n\f\r -\uffff]/.test(text)
}
