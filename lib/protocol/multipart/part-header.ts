import { malformedForm } from '../errors.js'
import { parseHeaderValue } from '../header-value.js'
import { decodeWords, unescapeBytes } from '../object/encoded-words.js'
import { decodeText } from '../text.js'

export interface PartHeader {
  /** Trimmed and lower-case; empty when the part has none. */
  readonly name: string
  /** Without its folders. Null when it is not readable text. */
  readonly filename: string | null | undefined
  readonly contentType: string | undefined
  readonly transferEncoding: string | undefined
}

/** The whole header of nearly every text field. */
const PLAIN_FIELD = /^Content-Disposition: form-data; name="([\w-]+)"$/

/** Reads a part's header lines, given as Latin-1 text. */
export function parsePartHeader(text: string): PartHeader {
  const plain = PLAIN_FIELD.exec(text)?.[1]?.toLowerCase()
  if (plain) {
    return { name: plain, filename: undefined, contentType: undefined, transferEncoding: undefined }
  }
  const lines = readLines(text)
  const { parameters } = parseHeaderValue(lines.get('content-disposition') ?? '')
  const name = decodeParameter(parameters.get('name') ?? '')
  if (name === null) throw malformedForm('A field name is not UTF-8. Send the form in UTF-8.')
  const path = readFilename(parameters)
  return {
    name: name.trim().toLowerCase(),
    filename: path && path.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1),
    contentType: lines.get('content-type')?.trim(),
    transferEncoding: lines.get('content-transfer-encoding')?.trim().toLowerCase(),
  }
}

function readLines(text: string): Map<string, string> {
  const lines = new Map<string, string>()
  if (text === '') return lines
  for (const line of text.replace(/\r\n(?=[ \t])/g, '').split('\r\n')) {
    const colon = line.indexOf(':')
    if (colon < 1) throw malformedForm('A line in the header of a part has no name and colon.')
    const name = line.slice(0, colon).trim().toLowerCase()
    if (!lines.has(name)) lines.set(name, line.slice(colon + 1))
  }
  return lines
}

function readFilename(parameters: ReadonlyMap<string, string>): string | null | undefined {
  const extended = /^([\w-]+)'[\w-]*'(.*)$/s.exec(parameters.get('filename*') ?? '')
  if (extended) return decodeText(unescapeBytes(extended[2] ?? '', '%'), extended[1]) ?? null
  const plain = parameters.get('filename')
  return plain && decodeParameter(plain)
}

/** Browsers escape a quote, CR and LF, and nothing else: `50%.pdf` comes as it is. */
function decodeParameter(bytes: string): string | null {
  const text = decodeText(Buffer.from(bytes, 'latin1'))
  return text === undefined ? null : decodeWords(text.replace(/%22|%0D|%0A/g, decodeURIComponent))
}
