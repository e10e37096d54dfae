import { readdir } from 'node:fs/promises'
import { emptyReservation, removeStaged } from './reservations.js'
import { exists } from './files.js'
import { removeEmptyFolders, syncPath } from './folders.js'
import type { Layout } from './layout.js'
import { statsAt } from './object-file.js'
import { keyIdIn, kindOf, ownerHasEnded } from './staged-names.js'
import type { Records } from './records.js'

const SWEEP_EVERY = 60 * 60 * 1000
/** When its process cannot be asked, a staged file counts as live until it is this old. */
const STALE_AFTER = 24 * 60 * 60 * 1000

/** Removes what crashes and faults left behind, and nothing of a live upload. It never fails. */
export class Sweeper {
  readonly #layout: Layout
  readonly #records: Records
  readonly #durable: boolean
  /** Staged names of this process that a fault kept it from removing. */
  readonly #leftovers = new Set<string>()
  #dueAt = 0

  constructor(layout: Layout, records: Records, durable: boolean) {
    this.#layout = layout
    this.#records = records
    this.#durable = durable
  }

  get due(): boolean {
    return Date.now() >= this.#dueAt
  }

  /** Removes a staged file after `first`. If either fails, the next sweep does the rest. */
  async release(name: string, first?: () => Promise<void>): Promise<void> {
    const path = this.#layout.staged(name)
    try {
      if (first) await first()
      await removeStaged(this.#layout, name)
    } catch {
      // A read-only volume also refuses to remove a file that was never made.
      if (first ?? (await exists(path).catch(() => true))) this.retryLater(name)
    }
  }

  async sweep(): Promise<void> {
    this.#dueAt = Date.now() + SWEEP_EVERY
    const left = new Set(this.#leftovers)
    this.#leftovers.clear()
    const listed = await readdir(this.#layout.staging).catch(() => [])
    for (const name of new Set([...left, ...listed])) {
      try {
        if (left.has(name) || (await this.#isAbandoned(name))) await this.#sweepOne(name)
      } catch {
        // Leftovers only take space, and one that will not go must not stop the rest.
        if (left.has(name)) this.retryLater(name)
      }
    }
  }

  /** Leaves a staged name of this process to the next sweep. */
  retryLater(name: string): void {
    this.#leftovers.add(name)
    this.#dueAt = 0
  }

  async #isAbandoned(name: string): Promise<boolean> {
    if (ownerHasEnded(name)) return true
    const stats = await statsAt(this.#layout.staged(name))
    return stats !== undefined && Date.now() - Number(stats.ctimeMs) > STALE_AFTER
  }

  /** The staged file goes last: without it, its record would pass for a published one. */
  async #sweepOne(staged: string): Promise<void> {
    const id = keyIdIn(staged)
    if (id) await this.#sweepKey(id, staged)
    await removeStaged(this.#layout, staged)
  }

  async #sweepKey(id: string, staged: string): Promise<void> {
    const records = this.#records
    const { found, unreadable } = await records.list(id)
    const object = found[0]?.object
    const place = object && this.#layout.place(object.bucket, object.key)
    if (kindOf(staged) === 'remove') await emptyReservation(this.#layout, staged, place)
    if (!place) return records.remove(await records.truncated(id, unreadable, { staged }))
    const stale = await records.stale(place, { staged })
    // The change that outdated them may never have been synced.
    if (this.#durable) await syncPath(this.#layout, place)
    await records.remove(stale)
    await removeEmptyFolders(this.#layout, place)
  }
}
