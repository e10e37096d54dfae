import { formatsOfExtension } from '../names.js'
import type { ContainerReader } from './container.js'

const ZIP = 'application/zip'
/** Room for the directory of about 6,000 entries. */
const TAIL_BYTES = 512 * 1024

const DOCUMENTS = [
  {
    folder: 'word/',
    main: /^word\/document\d*\.xml$/,
    plain: '.docx .dotx',
    macros: '.docm .dotm',
  },
  { folder: 'xl/', main: /^xl\/workbook\.xml$/, plain: '.xlsx .xltx', macros: '.xlsm .xltm' },
  {
    folder: 'ppt/',
    main: /^ppt\/presentation\.xml$/,
    plain: '.pptx .ppsx .potx',
    macros: '.pptm .ppsm .potm',
  },
]

const OFFICE_ENTRY = /^(?:\[Content_Types\]|\[trash\]|(?:_rels|doc\w+|custom\w+|word|xl|ppt)\/)/
const PROGRAM_ENTRY = /^(?:META-INF\/MANIFEST\.MF|classes\d*\.dex)$/i

const toFormats = (extensions: string): string[] =>
  extensions.split(' ').flatMap(formatsOfExtension)

/** What a zip that begins so may be, or nothing if it is plainly no Office document. */
export function officeCandidates(sample: Buffer): string[] | undefined {
  if (!OFFICE_ENTRY.test(sample.toString('latin1', 30, 60))) return undefined
  const seen = DOCUMENTS.filter(({ folder }) => hasEntryIn(sample, folder))
  const documents = seen.length > 0 ? seen : DOCUMENTS
  return [ZIP, ...documents.flatMap(({ plain, macros }) => toFormats(`${plain} ${macros}`))]
}

function hasEntryIn(sample: Buffer, folder: string): boolean {
  return new RegExp(`PK\x03\x04[^]{26}${folder}`).test(sample.toString('latin1'))
}

/** Tells Office documents apart by the names in the zip's directory, which comes last. */
export class OfficeZipReader implements ContainerReader {
  formats: readonly string[] | undefined
  readonly #ring = Buffer.alloc(TAIL_BYTES)
  #size = 0

  write(chunk: Buffer): void {
    const last = chunk.subarray(-TAIL_BYTES)
    this.#size += chunk.length
    const copied = last.copy(this.#ring, (this.#size - last.length) % TAIL_BYTES)
    last.copy(this.#ring, 0, copied)
  }

  end(): void {
    const cut = this.#size % TAIL_BYTES
    const names = entryNames(Buffer.concat([this.#ring.subarray(cut), this.#ring.subarray(0, cut)]))
    const has = (pattern: RegExp): boolean => names.some((name) => pattern.test(name))
    const document = DOCUMENTS.find(({ main }) => has(main))
    if (!document || !names.includes('[Content_Types].xml') || has(PROGRAM_ENTRY)) {
      this.formats = [ZIP]
    } else {
      const extensions = has(/vbaProject\.bin$/i) ? document.macros : document.plain
      this.formats = [...toFormats(extensions), ZIP]
    }
  }
}

/** None if the directory is damaged, or begins before `tail` does. */
function entryNames(tail: Buffer): string[] {
  const record = tail.lastIndexOf('PK\x05\x06', -22, 'latin1')
  if (record < 76) return []
  const isZip64 = tail.toString('latin1', record - 76, record - 72) === 'PK\x06\x06'
  const end = isZip64 ? record - 76 : record
  const names: string[] = []
  for (let at = end - tail.readUInt32LE(isZip64 ? end + 40 : record + 12); at < end;) {
    if (at < 0 || at + 46 > end || tail.toString('latin1', at, at + 4) !== 'PK\x01\x02') return []
    const nameEnd = at + 46 + tail.readUInt16LE(at + 28)
    names.push(tail.toString('latin1', at + 46, nameEnd))
    at = nameEnd + tail.readUInt16LE(at + 30) + tail.readUInt16LE(at + 32)
  }
  return names
}
