import { randomUUID } from 'node:crypto'
import { formatDisposition } from '../protocol/object/content-disposition.js'

/** In UTF-16 units, as on Windows and macOS. It is at most 765 bytes, which leaves room in a key. */
const MAX_NAME_LENGTH = 255
/** Of the 2 KB that all of an object's headers share. */
const MAX_DISPOSITION_BYTES = 1536
/** Line separators too, and the marks that make "gpj.exe" read as "exe.jpg". */
const CONTROLS = /[\p{Cc}\u2028-\u202e]/gu

/** A client's name for a file, made safe to show and to put in a key. */
export function cleanFilename(path: string): string {
  const base = path.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1)
  const name = base.toWellFormed().replace(CONTROLS, '')
  return name === '.' || name === '..' ? '' : shorten(name, MAX_NAME_LENGTH)
}

export function randomName(filename: string): string {
  return randomUUID() + plainExtension(filename)
}

/** With its dot. Empty unless it is up to 16 letters and digits. */
function plainExtension(name: string): string {
  return /(?<!^)\.[A-Za-z\d]{1,16}$/.exec(name)?.[0] ?? ''
}

/** Keeps as much of the name as fits in the header, where a character may take nine bytes. */
export function inlineDisposition(name: string): string {
  if (name === '') return 'inline'
  for (let length = name.length; ; length -= 8) {
    const value = formatDisposition('inline', shorten(name, length))
    if (value.length <= MAX_DISPOSITION_BYTES) return value
  }
}

/** Cuts before the extension, and never inside a surrogate pair. */
function shorten(name: string, length: number): string {
  if (name.length <= length) return name
  const extension = plainExtension(name)
  return name.slice(0, length - extension.length).replace(/\p{Cs}$/u, '') + extension
}
