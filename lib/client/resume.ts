import type { Job } from './requests.js'
import type { Ticket } from './types.js'

/** One item holds every ticket, since a storage need not list its keys and old ones must go. */
const STORAGE_KEY = 'express-s3-post'
const SAMPLE_SIZE = 65_536
/** A prime. A hash below it, times 257, is still an exact number. */
const HASH_MODULUS = 2 ** 44 - 17

/** Gives the file's remembered ticket, after storing a new one, or forgetting it for `null`. */
type Memory = (ticket?: Ticket | null) => Ticket | null | undefined

export async function openMemory({ file, name, route, input, resume }: Job): Promise<Memory> {
  const blob = file as File
  const sample = new Blob([
    JSON.stringify([resume?.user, route, input, name, blob.size, blob.lastModified]),
    blob.slice(0, SAMPLE_SIZE),
    blob.slice(-SAMPLE_SIZE),
  ])
  // Pages on plain HTTP have no `crypto.subtle`.
  const bytes = new Uint8Array(await sample.arrayBuffer())
  const id = bytes.reduce((hash, byte) => (hash * 257 + byte) % HASH_MODULUS, 0)

  return (ticket) => {
    try {
      const storage = resume?.storage ?? localStorage
      const tickets = JSON.parse(storage.getItem(STORAGE_KEY) ?? '{}') as Tickets
      if (ticket !== undefined) tickets[id] = ticket
      const live = Object.entries(tickets).filter(
        ([, stored]) => stored && Date.parse(stored.expiresAt) > Date.now(),
      )
      if (live.length) storage.setItem(STORAGE_KEY, JSON.stringify(Object.fromEntries(live)))
      else storage.removeItem(STORAGE_KEY)
      return tickets[id]
    } catch {
      // A storage that is full or forbidden only costs the resuming.
      return undefined
    }
  }
}

type Tickets = Record<string, Ticket | null>
