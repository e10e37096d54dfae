import { formatsOfExtension } from './names.js'

const ACTIVE_TYPE =
  /html|[/+]xml$|xsl|^multipart\/|rfc822|(?<!post)script|php|perl|python|ruby|java|wasm|shockwave|executable|msdownload|[/-](?:c?sh|tcl|cgi|bat|hta|msi|node)$/

/** A web server may run a file with one of these anywhere in its name, as in `a.php.jpg`. */
const SERVER_EXTENSION =
  /^(?:ph(?:p\w?|t|tml?|ar)|s?stm|shtml?|f?cgi|as[ap]x?|as[hmc]x|(?:cs|vb)html|jsp[xf]?|cf[mc]l?|htaccess)$/

/** Programs and scripts to which `mime-db` gives no type that says so. */
const PROGRAM_EXTENSION =
  /^(?:rb|lua|cjs|ht[ac]|xhtm|cmd|ps1|vb[se]|jse|ws[fh]|scr|pif|cpl|msi|dll|so|lnk|reg|command|desktop|bash)$/

const SERVER_SETTINGS = /^(?:web\.config|\.user\.ini|php\.ini|\.htpasswd)$/

/** Whether a browser, a server or a shell would run a file of this format. */
export function isActive(format: string): boolean {
  return ACTIVE_TYPE.test(format)
}

/** The extensions in a key that could make something run the file, or read it as its settings. */
export function activeExtensions(key: string): { server: string[]; other: string[] } {
  const { name, parts } = splitName(key)
  // Apache goes by the last extension that it knows.
  const known = parts.findLastIndex((part) => formatsOfExtension(`.${part}`).length > 0)
  // A DOS program ends in ".com", but so does a domain, and no browser or server runs either.
  const isProgram = (part: string): boolean =>
    PROGRAM_EXTENSION.test(part) ||
    (part !== 'com' && formatsOfExtension(`.${part}`).some(isActive))
  const server = SERVER_SETTINGS.test(name) ? parts : parts.filter((p) => SERVER_EXTENSION.test(p))
  const other = parts.slice(Math.max(known, 0)).filter(isProgram)
  return { server: server.map((part) => `.${part}`), other: other.map((part) => `.${part}`) }
}

/** Whether a web server would run a file, or take it as its settings, by the key's very ending. */
export function endsAsServerFile(key: string): boolean {
  const { name, parts } = splitName(key)
  return SERVER_SETTINGS.test(name) || SERVER_EXTENSION.test(parts.at(-1) ?? '')
}

/** The key's last segment, and each of its extensions without the dot. */
function splitName(key: string): { name: string; parts: string[] } {
  const name = key.toLowerCase().split(/[/\\]/).findLast(Boolean) ?? ''
  // Windows drops dots and spaces at the end, and some servers stop reading at ";", ":" or "%00".
  const parts = name
    .split('.')
    .slice(1)
    .map((part) => part.replace(/[\s\0;:%?#][^]*/, ''))
    .filter(Boolean)
  return { name, parts }
}

/** What may stand before a document's first element. */
const PROLOG = /^(?:\s|<\?xml[^>]*>|<!--[^]*?-->|<!doctype (?!html|svg)[^>]*>)*/i

/** The tags by which a browser takes a file with no type for a page, and those that can hold script. */
const FRAGMENT =
  /^<(?:h1|div|font|table|a|style|title|b|br|p|img|meta|link|form|object|embed)[\s/>]/i

/** Whether text begins as a page, an SVG picture or a script does, though `format` is another. */
export function isDisguised(text: string, format: string): boolean {
  const start = text.replace(PROLOG, '')
  if (/^<(?:!doctype\s+|\w+:)?svg[\s/>]/i.test(start)) return format !== 'image/svg+xml'
  // A comment that is still open runs past the sample.
  const isHidden = start.startsWith('<!--')
  if (format === 'image/svg+xml') return !isHidden
  if (/^<(?:!doctype\s+|\w+:)?(?:html|head|body|script|iframe)[\s/>]/i.test(start)) {
    return !format.includes('html')
  }
  if (/^(?:#! ?\/|<\?php|<\?=|<%|@echo off)/i.test(start)) {
    return !isActive(format) || /html|xml$/.test(format)
  }
  return (isHidden || FRAGMENT.test(start)) && !/html|xml$|markdown/.test(format)
}
