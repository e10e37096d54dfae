import { PARTS_FOLDER } from '../../protocol/object/names.js'
import { abortMultipartUploads } from '../../stores/direct-access.js'
import type { ListableStore } from '../../stores/managed-store.js'
import { storeFault } from '../../stores/store-errors.js'
import { GRACE } from '../options.js'
import { readJoinNote, removeAll, uploadOfKey } from './folder.js'

const MINUTE = 60_000
const INTERVAL = 60 * MINUTE

/** Clears expired uploads away as a route is used, so that nobody needs a cron job. */
export class PartsSweeper {
  readonly #store: ListableStore
  /** When each bucket's last sweep began, the oldest first. */
  readonly #swept = new Map<string, number>()

  constructor(store: ListableStore) {
    this.#store = store
  }

  /** Starts a sweep of this bucket if one is due. Nothing waits for it. */
  visit(bucket: string, onFault: (error: unknown) => void): void {
    const now = Date.now()
    for (const [name, time] of this.#swept) {
      if (Math.abs(now - time) < INTERVAL) break
      this.#swept.delete(name)
    }
    if (this.#swept.has(bucket)) return
    this.#swept.set(bucket, now)
    this.#sweep(bucket, now, onFault).catch(onFault)
  }

  async #sweep(bucket: string, now: number, onFault: (error: unknown) => void): Promise<void> {
    const store = this.#store
    const abortJoin = async (key: string): Promise<void> => {
      const note = await readJoinNote(store, { bucket, key })
      if (!note) return
      // The service's clock may differ from ours, and the join begins a little after its note.
      await abortMultipartUploads(
        store,
        note,
        new Date(note.time - MINUTE),
        new Date(note.time + 10 * MINUTE),
      )
    }
    await removeAll(store, bucket, this.#expired(bucket, now), async (key) => {
      try {
        await abortJoin(key)
        return true
      } catch (error) {
        onFault(error)
        // After an outage the next sweep needs the note. A denied permission would keep it for ever.
        return storeFault(error).status !== 503
      }
    })
    // A part that was on its way through a process that was killed.
    await abortMultipartUploads(
      store,
      { bucket, key: PARTS_FOLDER },
      new Date(0),
      new Date(now - GRACE),
    )
  }

  /** Folders sort by their expiry, so the listing ends at the first that is not due. */
  async *#expired(bucket: string, now: number): AsyncGenerator<{ key: string }> {
    for await (const entry of this.#store.list(bucket, { prefix: PARTS_FOLDER })) {
      const upload = uploadOfKey(entry.key)
      if (upload && upload.expires + GRACE >= now) return
      if (upload) yield entry
    }
  }
}
