import { formatsOfExtension } from './names.js'

const ACTIVE_TYPE =
  /html|[/+]xml$|xsl|^multipart\/|rfc822|(?<!post)script|php|perl|python|ruby|java|wasm|shockwave|executable|msdownload|[/-](?:c?sh|tcl|cgi|bat|hta|msi|node|elf|regedit|powershell)$/

/** A web server may run a file with one of these anywhere in its name, as in `a.php.jpg`. */
const SERVER_EXTENSION =
  /^(?:ph(?:p\w?|t|tml?|ar)|s?stm|shtml?|f?cgi|as[ap]x?|as[hmc]x|(?:cs|vb)html|jsp[xf]?|cf[mc]l?|htaccess)$/

/** Programs and scripts to which `mime-db` gives no type that says so. */
const PROGRAM_EXTENSION = /^(?:lua|cjs|ht[ac]|xhtm|vbe|jse|ws[fh]|pif|cpl|msi|lnk|command|desktop)$/

const SERVER_SETTINGS = /^(?:web\.config|\.user\.ini|php\.ini|\.htpasswd)$/

/** Whether a browser, a server or a shell would run a file of this format. */
export function isActive(format: string): boolean {
  return ACTIVE_TYPE.test(format)
}

/** Whether a server or a shell would, which markup is not. */
export function isProgram(format: string): boolean {
  return isActive(format) && !/html|xml$/.test(format)
}

/** The extensions in a key that could make something run the file, or read it as its settings. */
export function activeExtensions(key: string): { server: string[]; other: string[] } {
  const { name, parts } = splitName(key)
  // Apache goes by the last extension that it knows.
  const known = parts.findLastIndex((part) => formatsOfExtension(`.${part}`).length > 0)
  const server = SERVER_SETTINGS.test(name) ? parts : parts.filter((p) => SERVER_EXTENSION.test(p))
  const other = parts.slice(Math.max(known, 0)).filter(canRun)
  return { server: server.map((part) => `.${part}`), other: other.map((part) => `.${part}`) }
}

/** A download's extension, if opening the file would run it. */
export function activeEnding(downloadName: string): string | undefined {
  const ending = splitName(downloadName.replace(/[;:%?#]/g, '_')).parts.at(-1)
  return ending && canRun(ending) ? `.${ending}` : undefined
}

function canRun(part: string): boolean {
  // A DOS program ends in ".com", but so does a domain, and no browser or server runs either.
  if (part === 'com') return false
  return PROGRAM_EXTENSION.test(part) || formatsOfExtension(`.${part}`).some(isActive)
}

/** The key's last segment, and each of its extensions without the dot. */
function splitName(key: string): { name: string; parts: string[] } {
  const name = key.toLowerCase().split(/[/\\]/).findLast(Boolean) ?? ''
  // Windows drops dots and spaces at the end, and some servers stop reading at ";", ":" or "%00".
  const parts = name
    .split('.')
    .slice(1)
    .map((part) => part.replace(/[\0;:%?#][^]*/, '').trimEnd())
    .filter(Boolean)
  return { name, parts }
}

/** What may stand before a document's first element. */
const PROLOG = /^(?:\s|<\?(?!php)[a-z][^>]*>|<!--[^]*?-->|<!doctype (?!html|svg)[^>]*>)*/i

/** The tags by which a browser takes a file with no type for a page, and those that can hold script. */
const FRAGMENT =
  /^<(?:h1|div|font|table|a|style|title|b|br|p|img|meta|link|form|object|embed)[\s/>]/i

/** Web apps export a table or a page under these types, and Office opens it. */
export const EXPORT_FORMATS = ['application/msword', 'application/vnd.ms-excel']

/** Whether text begins as a page, an SVG picture or a script does, though `format` is another. */
export function isDisguised(text: string, format: string): boolean {
  // Source code may hold any text.
  if (format.startsWith('text/x-')) return false
  const start = text.replaceAll('\0', '').replace(PROLOG, '')
  if (/^<(?:!doctype\s+|\w+:)?svg[\s/>]/i.test(start)) return format !== 'image/svg+xml'
  // A comment that is still open runs past the sample.
  const isHidden = start.startsWith('<!--')
  if (format === 'image/svg+xml') return !isHidden
  if (/^(?:#! ?\/|<\?php|<\?=|<%|@echo off)/i.test(start)) return !isProgram(format)
  if (EXPORT_FORMATS.includes(format) && isExport(start)) return false
  if (/^<(?:!doctype\s+|\w+:)?(?:html|head|body|script|iframe)[\s/>]/i.test(start)) {
    return !format.includes('html')
  }
  // A table's first cell may hold markup.
  if (/csv|separated/.test(format) && /^[^\n]*>[,;\t]/.test(start)) return false
  return (isHidden || FRAGMENT.test(start)) && !/html|xml$|markdown/.test(format)
}

/** Whether markup is a table, or a document with no script. */
function isExport(markup: string): boolean {
  if (/<table[\s>]/i.test(markup)) return true
  return /<(?:head|body|style|div|p|h1)[\s>]/i.test(markup) && !/<script/i.test(markup)
}
