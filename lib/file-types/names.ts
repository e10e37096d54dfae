import { posix } from 'node:path'
import registry from 'mime-db'
import mime from 'mime-types'
import { ALIASES, FAMILIES, HABITS } from './formats.js'

export const OCTET_STREAM = 'application/octet-stream'

/** What clients send when they do not know. */
const PLACEHOLDERS = new Set([OCTET_STREAM, 'application/x-www-form-urlencoded'])

/** From a type or an extension in the table to the formats that it names. */
const formatsByName = new Map<string, string[]>()
for (const [format, names] of Object.entries(ALIASES)) {
  for (const name of [format, ...names.split(' ')]) {
    formatsByName.set(name, [...(formatsByName.get(name) ?? []), format])
  }
}

/** The one name that this folder uses for the format of a lower-case type. */
export function formatOf(type: string): string {
  return formatsOfType(type)[0] ?? type
}

/** Nearly always one, but `font/sfnt` is a name for two. */
export function formatsOfType(type: string): readonly string[] {
  return formatsByName.get(type) ?? [type]
}

/** Whether a lower-case type names a format at all. */
export function isKnownType(type: string): boolean {
  return !PLACEHOLDERS.has(type) && (formatsByName.has(type) || isRegistered(type))
}

export function isRegistered(type: string): boolean {
  return Object.hasOwn(registry, type)
}

/** In lower case and with its dot, or empty. */
export function lowerCaseExtension(path: string): string {
  return posix.extname(path).toLowerCase()
}

export function formatsOfExtension(extension: string): readonly string[] {
  const type = mime.types[extension.slice(1)]
  return formatsByName.get(extension) ?? (type && type !== OCTET_STREAM ? [formatOf(type)] : [])
}

/** The extensions that `mime-db` gives a type. */
function extensionsOf(type: string): readonly string[] {
  return (type !== OCTET_STREAM && isRegistered(type) && registry[type]?.extensions) || []
}

/** Whether a name of `format` is in wide use: `audio/x-flac` is, but `image/pjpeg` is not. */
export function isProperName(type: string, format: string): boolean {
  const [usual] = extensionsOf(format)
  return type === format || extensionsOf(type).some((own) => own === (usual ?? own))
}

const families = FAMILIES.map((row) => row.split(' '))

/** A format and those that share its container. */
export function familyOf(format: string): readonly string[] {
  return families.find((family) => family.includes(format)) ?? [format]
}

/** Whether one format's name can stand for another: they share a container or an extension. */
export function mayName(name: string, format: string): boolean {
  const extensions = allExtensionsOf(name)
  return (
    familyOf(format).includes(name) || allExtensionsOf(format).some((e) => extensions.includes(e))
  )
}

function allExtensionsOf(format: string): string[] {
  const names = ALIASES[format]?.split(' ') ?? []
  return [format, ...names].flatMap((name) =>
    name[0] === '.' ? name.slice(1) : extensionsOf(name),
  )
}

/** Whether some system declares the first format for files of the second. */
export function isHabit(declared: string, format: string): boolean {
  if (declared === 'text/plain') return isTextFormat(format)
  if (declared === 'application/xml') return format.endsWith('+xml')
  if (declared === 'application/json') return format.endsWith('json')
  return HABITS[format]?.split(' ').includes(declared) ?? false
}

export function isTextFormat(format: string): boolean {
  return /^text\/|[/+](?:xml|json|yaml|toml|sql)$|\/x-(?:ndjson|subrip|tex|sh)$/.test(format)
}
