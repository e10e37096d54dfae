import { randomUUID } from 'node:crypto'
import { METADATA_PREFIX } from '../../protocol/object/object-fields.js'
import type { ObjectProperties } from '../../protocol/object/object.js'

/**
 * The metadata entry that says which form stored an object. It is a stored format: 32 hex digits,
 * of which 12 are the time of issue in milliseconds, 4 a count within it, and 16 random.
 */
const FORM_ID_ENTRY = 'upload-form'
export const FORM_ID_FIELD = METADATA_PREFIX + FORM_ID_ENTRY

let last = { time: 0, count: 0 }

export function newFormId(now: Date): string {
  const time = now.getTime()
  last = { time, count: time === last.time ? (last.count + 1) & 0xffff : 0 }
  const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0')
  // Node draws the bytes of many UUIDs at once. A UUID's two ends are wholly random.
  const uuid = randomUUID()
  return hex(time, 12) + hex(last.count, 4) + uuid.slice(0, 8) + uuid.slice(-8)
}

export function formIdOf({ metadata }: ObjectProperties): string {
  return metadata[FORM_ID_ENTRY] ?? ''
}

/** In milliseconds. */
function issuedAt(id: string): number {
  return parseInt(id.slice(0, 12), 16)
}

/** An id from the future does not count, or one bad clock could close a key for good. */
export function isNewer(id: string, than: string): boolean {
  return /^[\da-f]{32}$/.test(id) && id > than && issuedAt(id) <= Date.now()
}
