import { formatsOfExtension } from '../names.js'
import type { Parser } from './container.js'

const COMPOUND_FILE = 'application/x-cfb'
const ENTRY_BYTES = 128

/** A document shows by the class of its root, or, where the writer set none, by a stream's name. */
const DOCUMENTS = [
  { extensions: ['.doc'], classId: /^0[06]090200/, stream: /^WordDocument$/ },
  { extensions: ['.xls'], classId: /^[12]0080200/, stream: /^(?:Workbook|Book)$/i },
  { extensions: ['.ppt'], classId: /^108d8164/, stream: /^(?:PowerPoint Document|Current User)$/ },
  { extensions: ['.vsd'], classId: /^1[34]1a0200/, stream: /^VisioDocument$/ },
  { extensions: ['.msg'], classId: /^0b0d0200/, stream: /^__(?:substg1|nameid_|properties_)/ },
  // Office wraps a document that has a password, and nothing outside says which kind it is.
  { extensions: ['.docx', '.xlsx', '.pptx'], stream: /^Encrypt(?:edPackage|ionInfo)$/ },
]

export const COMPOUND_FORMATS = [
  COMPOUND_FILE,
  ...DOCUMENTS.flatMap(({ extensions }) => extensions.flatMap(formatsOfExtension)),
]

/** Reads the directory of an old Office file, which may come last. Installers have one too. */
export function* readCompoundFile(): Parser {
  const header = yield [0, 52]
  const sectorBytes = header.readUInt16LE(30) === 12 ? 4096 : 512
  const directory = yield [(header.readUInt32LE(48) + 1) * sectorBytes, 32 * ENTRY_BYTES]
  const rootClass = directory.toString('hex', 80, 96)
  const document = /^0+$/.test(rootClass)
    ? streamNames(directory)
        .map((name) => DOCUMENTS.find(({ stream }) => stream.test(name)))
        .find(Boolean)
    : DOCUMENTS.find(({ classId }) => classId?.test(rootClass))
  return [...(document?.extensions.flatMap(formatsOfExtension) ?? []), COMPOUND_FILE]
}

function streamNames(directory: Buffer): string[] {
  return Array.from({ length: directory.length / ENTRY_BYTES }, (_, i) =>
    directory.toString('utf16le', i * ENTRY_BYTES, i * ENTRY_BYTES + 64).replace(/\0[^]*/, ''),
  )
}
