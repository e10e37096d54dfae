import type { BigIntStats } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { sep } from 'node:path'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { Cache } from './cache.js'
import { hashFile } from './file-hash.js'
import {
  close,
  exists,
  ifPresent,
  rename,
  unlink,
  writeSmallFile,
  type WriteMode,
} from './files.js'
import { createIn } from './folders.js'
import type { Layout, Place } from './layout.js'
import { cacheKeyOf, openFile, stampAt, stampOf } from './object-file.js'
import { parseRecord, readRecord, readRecordText, type StoredRecord } from './record-file.js'

const MAX_CACHED_CHARACTERS = 8 * 1024 * 1024

/** As text, so that each caller gets an object of its own. */
const cache = new Cache<string>(MAX_CACHED_CHARACTERS)

interface FoundRecord extends StoredRecord {
  readonly file: string
  readonly pending: boolean
  /** The staged file is still the one that the record names, so the directory was not copied. */
  readonly original: boolean
}

/** An upload that is known to be over, although its staged file may still be there. */
interface Ended {
  readonly staged?: string
  readonly stamp?: string
}

/** The metadata records of one store. They need no lock: each describes one file, for good. */
export class Records {
  readonly #layout: Layout

  constructor(layout: Layout) {
    this.#layout = layout
  }

  async write(id: string, stamp: string, record: StoredRecord, mode: WriteMode): Promise<void> {
    const layout = this.#layout
    await createIn(layout, layout.recordFolder(id), () =>
      writeSmallFile(layout.record(id, stamp), JSON.stringify(record), mode),
    )
  }

  /** The record that was written for this very file. With fresh `stats` it is never out of date. */
  async byStamp(id: string, stats: BigIntStats): Promise<ObjectInfo | undefined> {
    const key = id + cacheKeyOf(stats)
    const cached = cache.get(key)
    const text = cached ?? (await readRecordText(this.#layout.record(id, stampOf(stats))))
    const object = parseRecord(text)?.object
    if (object && !cached && !isRecent(stats)) cache.set(key, text, key.length + text.length)
    return object
  }

  /** The record of a file that was copied here, and so has a new stamp: the latest that fits. */
  async byContent(id: string, stats: BigIntStats, md5: string): Promise<FoundRecord | undefined> {
    const [best] = (await this.list(id)).found
      .filter(({ object }) => object.md5 === md5 && object.size === Number(stats.size))
      .filter(({ original }) => !original)
      .sort(
        (one, other) =>
          Number(one.pending) - Number(other.pending) ||
          Number(other.object.lastModified) - Number(one.object.lastModified),
      )
    return best
  }

  /** A key's records, and the files among them that cannot be read as one. */
  async list(id: string): Promise<{ found: FoundRecord[]; unreadable: string[] }> {
    const folder = this.#layout.recordFolder(id)
    const found: FoundRecord[] = []
    const unreadable: string[] = []
    for (const name of (await ifPresent(readdir(folder))) ?? []) {
      if (!name.startsWith(id)) continue
      const file = folder + sep + name
      const record = await readRecord(file)
      const stamp = record && (await stampAt(this.#layout.staged(record.staged)))
      const original = stamp !== undefined && file === this.#layout.record(id, stamp)
      if (!record) unreadable.push(file)
      // A refused upload removes its record and then its file. It must not pass for a published one.
      else if (stamp ?? (await exists(file))) {
        found.push({ ...record, file, pending: stamp !== undefined, original })
      }
    }
    return { found, unreadable }
  }

  /** Lets later reads find a copied file's record by its stamp. A read-only copy goes without. */
  async restamp(record: FoundRecord, id: string, stats: BigIntStats): Promise<void> {
    await rename(record.file, this.#layout.record(id, stampOf(stats))).catch(() => undefined)
  }

  /**
   * The files of the records that can never be needed again. The order makes it safe: a record
   * that is no longer pending, and does not describe the file seen after that, has been superseded.
   */
  async stale({ id, path }: Place, ended: Ended = {}): Promise<string[]> {
    const { found, unreadable } = await this.list(id)
    const replaced = ended.stamp && this.#layout.record(id, ended.stamp)
    const settled = found
      .filter(
        ({ pending, staged, file }) => !pending || staged === ended.staged || file === replaced,
      )
      .map(({ file }) => file)
    const current = settled.length > 0 && (await this.#fileOfCurrent(id, path))
    return [
      ...settled.filter((file) => file !== current),
      ...(await this.truncated(id, unreadable, ended)),
    ]
  }

  /** Those of the unreadable records that a crash cut short, and that no upload is writing. */
  async truncated(id: string, unreadable: string[], ended: Ended): Promise<string[]> {
    if (unreadable.length === 0) return []
    const layout = this.#layout
    const truncated = new Set(unreadable)
    for (const name of (await ifPresent(readdir(layout.staging))) ?? []) {
      const stamp =
        name.includes(id) && name !== ended.staged && (await stampAt(layout.staged(name)))
      if (stamp) truncated.delete(layout.record(id, stamp))
    }
    // Its upload may have finished since the first look.
    for (const file of truncated) if (await readRecord(file)) truncated.delete(file)
    return [...truncated]
  }

  async remove(files: string[]): Promise<void> {
    for (const file of files) await ifPresent(unlink(file))
  }

  async #fileOfCurrent(id: string, path: string): Promise<string | undefined> {
    const opened = await openFile(path)
    if (!opened) return undefined
    try {
      const { stats } = opened
      const own = this.#layout.record(id, stampOf(stats))
      if (await exists(own)) return own
      return (await this.byContent(id, stats, await hashFile(opened)))?.file
    } finally {
      await close(opened.fd)
    }
  }
}

/** Until the volume's clock has moved on, the key's next file could get the very same times. */
function isRecent({ ctimeMs, ctimeNs }: BigIntStats): boolean {
  const tick = ctimeNs % 1_000_000_000n === 0n ? 3000 : 100
  return Date.now() - Number(ctimeMs) < tick
}
