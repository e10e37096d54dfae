import { hash } from 'node:crypto'

const MAX_NAME_BYTES = 255
const UNSAFE_NAME =
  /^$|^%|[\p{Cc}<>:"\\|?*]|[. ]$|^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$)/iu
const ONLY_WINDOWS_FORBIDS = /[<>:"|?*]/g

/** One to one: a safe name stays, and every other gets a `%` before it, which no safe name has. */
export function toSafeName(segment: string): string {
  const name = UNSAFE_NAME.test(segment)
    ? `%${segment.replace(/[\p{Cc}<>:"\\|?*%]|[. ]$/gu, toPercentBytes)}`
    : segment
  return Buffer.byteLength(name) > MAX_NAME_BYTES ? `%%-${sha256(segment)}` : name
}

/**
 * Whether another program, such as multer, may have used the segment as a file name as it is.
 * Such a name never begins with `%`, so it is not the escaped name of any other segment.
 */
export function isPlainName(segment: string): boolean {
  const tested = process.platform === 'win32' ? segment : segment.replace(ONLY_WINDOWS_FORBIDS, '_')
  return toSafeName(tested) === tested
}

/** Undefined for a name that no key has, and for a hashed one. */
export function fromSafeName(name: string): string | undefined {
  if (!name.startsWith('%')) return isPlainName(name) ? name : undefined
  try {
    const segment = decodeURIComponent(name.slice(1))
    return toSafeName(segment) === name ? segment : undefined
  } catch {
    return undefined
  }
}

export function isHashedName(name: string): boolean {
  return /^%%-[\da-f]{64}$/.test(name)
}

export function sha256(text: string): string {
  return hash('sha256', text)
}

function toPercentBytes(character: string): string {
  return Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&')
}
