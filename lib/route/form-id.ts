import { randomBytes } from 'node:crypto'

/**
 * The metadata entry that says which form stored an object. It is a stored format: 32 hex digits,
 * of which 12 are the time of issue in milliseconds, 4 a count within it, and 16 random.
 */
export const FORM_ID_ENTRY = 'upload-form'

let last = { time: 0, count: 0 }

export function newFormId(now: Date): string {
  const time = now.getTime()
  last = { time, count: time === last.time ? (last.count + 1) & 0xffff : 0 }
  const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0')
  return hex(time, 12) + hex(last.count, 4) + randomBytes(8).toString('hex')
}

/** In milliseconds. */
export function issuedAt(id: string): number {
  return parseInt(id.slice(0, 12), 16)
}

/** An id from the future does not count, or one bad clock could close a key for good. */
export function isNewer(id: string | undefined, than: string): boolean {
  return id !== undefined && /^[\da-f]{32}$/.test(id) && id > than && issuedAt(id) <= Date.now()
}
