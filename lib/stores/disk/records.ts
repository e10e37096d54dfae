import type { BigIntStats } from 'node:fs'
import { readdir, readFile } from 'node:fs/promises'
import { sep } from 'node:path'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { exists, hasCode, ifPresent, rename, unlink, writeSmallFile } from './files.js'
import { makeFolder } from './folders.js'
import type { Layout, Place } from './layout.js'
import { hashFile, openFile, stampAt, stampOf } from './object-file.js'

/** What is kept about one upload. It is written before the upload's file is published. */
interface StoredRecord {
  readonly object: ObjectInfo
  /** The name of the staged file. While that exists, the upload may still be published. */
  readonly staged: string
}

interface FoundRecord extends StoredRecord {
  readonly file: string
  readonly pending: boolean
  /** The staged file is still the one that the record names, so no copy has come between. */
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

  async write(id: string, stamp: string, record: StoredRecord, durable: boolean): Promise<void> {
    const write = (): Promise<void> =>
      writeSmallFile(this.#layout.record(id, stamp), JSON.stringify(record), durable)
    try {
      await write()
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw error
      await makeFolder(this.#layout.recordFolder(id), this.#layout.own)
      await write()
    }
  }

  /** The record that was written for this very file. */
  async byStamp(id: string, stats: BigIntStats): Promise<ObjectInfo | undefined> {
    return (await readRecord(this.#layout.record(id, stampOf(stats))))?.object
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
      ...(await this.torn(id, unreadable, ended)),
    ]
  }

  /** Those of the unreadable records that a crash cut short, and that no upload is writing. */
  async torn(id: string, unreadable: string[], ended: Ended): Promise<string[]> {
    if (unreadable.length === 0) return []
    const layout = this.#layout
    const torn = new Set(unreadable)
    for (const name of (await ifPresent(readdir(layout.staging))) ?? []) {
      const stamp =
        name.includes(id) && name !== ended.staged && (await stampAt(layout.staged(name)))
      if (stamp) torn.delete(layout.record(id, stamp))
    }
    // Its upload may have finished since the first look.
    for (const file of torn) if (await readRecord(file)) torn.delete(file)
    return [...torn]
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
      await opened.handle.close()
    }
  }
}

/** Undefined for a record that is gone, that a crash cut short, or that is no record at all. */
async function readRecord(file: string): Promise<StoredRecord | undefined> {
  const text = await ifPresent(readFile(file, 'utf8'))
  try {
    const { object, staged } = JSON.parse(text ?? '') as StoredRecord
    const texts: unknown[] = [staged, object.bucket, object.key, object.md5, object.acl]
    if (texts.some((value) => typeof value !== 'string')) return undefined
    return { staged, object: { ...object, lastModified: new Date(object.lastModified) } }
  } catch {
    return undefined
  }
}
