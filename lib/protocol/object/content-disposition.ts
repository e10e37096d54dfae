import { create, decodeExtended, encodeExtended, parse } from 'content-disposition'
import { FILENAME_VARIABLE } from '../fields.js'

const TOKEN = /[\w!#$%&'*+.^`|~\x80-\uffff-]+/.source
const QUOTED = /"(?:[^"\\]|\\.)*"/.source
const PARAMETER = new RegExp(` *; *(${TOKEN}) *= *(${TOKEN}|${QUOTED})`, 'g')
const GRAMMAR = new RegExp(`^${TOKEN}(?:${PARAMETER.source})*;?$`)
/** What a browser decodes in a plain `filename`: a percent escape, or an RFC 2047 word. */
const LOOKS_ENCODED = /%(?=[\da-f]{2})|=(?=\?)/i
const NOT_PLAIN = new RegExp(`[^ -~]|\\$(?=\\{)|${LOOKS_ENCODED.source}`, 'giu')
/** An extended value, a quoted text or the bare variable: each spells a name in its own way. */
const NAME_PLACES = /filename\*=[^;]*|"(?:[^"\\]|\\.)*"?|\$\{filename\}/gis

/** A well-formed header in ASCII, for any name. It never holds the text `${filename}`. */
export function formatDisposition(type: string, filename: string): string {
  const name = filename.toWellFormed()
  return create(name, { type, fallback: name.replace(NOT_PLAIN, '_') })
}

/** A stored value as a well-formed header in ASCII. One that is so already stays as it is. */
export function repairDisposition(stored: string): string {
  const value = stored.trim().toWellFormed()
  const ascii = value.replace(/[^ -~]/gu, '_')
  const wellFormed = isWellFormed(value)
  if (wellFormed && ascii === value) return value
  const name = readFilename(value)
  if (name === undefined) return ascii
  if (wellFormed) return hasExtendedName(value) ? ascii : withExtendedName(ascii, name)
  // To a browser, a header that begins with a parameter is inline.
  const type = /^[\w-]+(?![\w*=-])/.exec(value)?.[0] ?? 'inline'
  return name === '' ? type : formatDisposition(type, name)
}

/** Puts the name in for `${filename}` so that it is read back whole. The text before it stays. */
export function expandDisposition(template: string, filename: string): string {
  const fill = (text: string, name: string): string => text.split(FILENAME_VARIABLE).join(name)
  const quoted = filename.replaceAll('"', '\\"')
  const extended = encodeExtended(filename.toWellFormed()).slice("UTF-8''".length)
  const value = template.replace(NAME_PLACES, (part) => {
    if (part.startsWith('$')) return fill(part, filename)
    return fill(part, part.startsWith('"') ? quoted : extended)
  })
  const pattern = hasExtendedName(template) ? undefined : readFilename(template)
  if (!pattern?.includes(FILENAME_VARIABLE)) return value
  const name = fill(pattern, filename)
  const survives = readFilename(value.trim()) === name && !LOOKS_ENCODED.test(filename)
  return survives ? value : withExtendedName(value, name)
}

function hasExtendedName(value: string): boolean {
  return 'filename*' in parse(value).parameters
}

/** Browsers prefer `filename*`, which can spell any name. */
function withExtendedName(value: string, name: string): string {
  return `${value.replace(/;$/, '')}; filename*=${encodeExtended(name)}`
}

function isWellFormed(value: string): boolean {
  if (!GRAMMAR.test(value)) return false
  const names = new Set<string>()
  for (const [, name = '', text = ''] of value.matchAll(PARAMETER)) {
    const badlyEncoded = name.endsWith('*') && (/[^!-~]/.test(text) || !decodeExtended(text))
    if (badlyEncoded || names.has(name.toLowerCase())) return false
    names.add(name.toLowerCase())
  }
  return true
}

/** In a malformed value, the name was most likely pasted in raw, and runs to the end. */
function readFilename(value: string): string | undefined {
  if (isWellFormed(value)) return parse(value).parameters.filename
  const extended = /^.*; *filename\* *= *"?([\w-]+'[\w-]*'(.*?))"?$/is.exec(value)
  if (extended) return decodeExtended(extended[1] ?? '') ?? extended[2]
  const plain = /(?:^|[; ])filename *= *(.*?)(?:; ?(?:size|\w+-date)=.*)?$/is.exec(value)?.[1]
  return plain && (/^"(.*)";?$/s.exec(plain)?.[1]?.replace(/\\(["\\])/g, '$1') ?? plain)
}
