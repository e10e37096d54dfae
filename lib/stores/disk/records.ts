import { createHash } from 'node:crypto'
import type { BigIntStats } from 'node:fs'
import { constants, lstat, mkdir, open, readdir, readFile, type FileHandle } from 'node:fs/promises'
import { join } from 'node:path'
import type { ObjectInfo } from '../../protocol/object.js'
import { exists, hasCode, ifPresent, NOT_THERE, rename, unlink, writeSmallFile } from './files.js'
import type { Layout, Place } from './layout.js'

/** What is kept about one upload. It is written before the upload's file is published. */
export interface StoredRecord {
  readonly object: ObjectInfo
  /** The name of the staged file. While that exists, the upload may still be published. */
  readonly staged: string
}

export interface FoundRecord extends StoredRecord {
  readonly file: string
  readonly pending: boolean
}

export interface OpenFile {
  readonly handle: FileHandle
  readonly stats: BigIntStats
}

/** Tells one file from every other that the key has had, until the directory is copied. */
export function stampOf({ ino, size, mtimeNs }: BigIntStats): string {
  return `${ino}-${size}-${mtimeNs}`
}

/** The stamp of the file at `path`, if there is one. */
export async function stampAt(path: string): Promise<string | undefined> {
  const stats = await ifPresent(lstat(path, { bigint: true }))
  return stats?.isFile() ? stampOf(stats) : undefined
}

/** Opens an object's file. A folder, a link or a pipe is no object. */
export async function openFile(path: string): Promise<OpenFile | undefined> {
  let handle
  try {
    handle = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK)
  } catch (error) {
    if (hasCode(error, ...NOT_THERE, 'EISDIR', 'ELOOP')) return undefined
    throw error
  }
  let stats
  try {
    stats = await handle.stat({ bigint: true })
  } finally {
    if (!stats?.isFile()) await handle.close()
  }
  return stats.isFile() ? { handle, stats } : undefined
}

export async function hashFile({ handle }: OpenFile): Promise<string> {
  const md5 = createHash('md5')
  const buffer = Buffer.allocUnsafe(256 * 1024)
  for (let position = 0; ;) {
    const { bytesRead } = await handle.read({ buffer, position })
    if (bytesRead === 0) return md5.digest('hex')
    md5.update(buffer.subarray(0, bytesRead))
    position += bytesRead
  }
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
      await mkdir(this.#layout.recordFolder(id), { recursive: true })
      await write()
    }
  }

  /** The record that was written for this very file. */
  async byStamp(id: string, stats: BigIntStats): Promise<ObjectInfo | undefined> {
    return (await readRecord(this.#layout.record(id, stampOf(stats))))?.object
  }

  /** The record of a file that was copied here, and so has a new stamp: the latest that fits. */
  async byContent(id: string, stats: BigIntStats, md5: string): Promise<FoundRecord | undefined> {
    const [best] = (await this.list(id))
      .filter(({ object }) => object.md5 === md5 && object.size === Number(stats.size))
      .sort(
        (one, other) =>
          Number(one.pending) - Number(other.pending) ||
          Number(other.object.lastModified) - Number(one.object.lastModified),
      )
    return best
  }

  async list(id: string): Promise<FoundRecord[]> {
    const found: FoundRecord[] = []
    for (const file of await this.files(id)) {
      const record = await readRecord(file)
      if (!record) continue
      found.push({ ...record, file, pending: await exists(this.#layout.staged(record.staged)) })
    }
    return found
  }

  async files(id: string): Promise<string[]> {
    const folder = this.#layout.recordFolder(id)
    const names = (await ifPresent(readdir(folder))) ?? []
    return names.filter((name) => name.startsWith(id)).map((name) => join(folder, name))
  }

  /** Lets later reads find a copied file's record by its stamp. A read-only copy goes without. */
  async restamp(record: FoundRecord, id: string, stats: BigIntStats): Promise<void> {
    await rename(record.file, this.#layout.record(id, stampOf(stats))).catch(() => undefined)
  }

  /**
   * Removes the records that can never be needed again. The order makes it safe: a record that is
   * no longer pending, and does not describe the file seen after that, has been superseded.
   */
  async prune({ id, path }: Pick<Place, 'id' | 'path'>, abandoned?: string): Promise<void> {
    const settled = (await this.list(id)).filter(
      ({ pending, staged }) => !pending || staged === abandoned,
    )
    if (settled.length === 0) return
    const current = await this.#fileOfCurrent(id, path)
    for (const { file } of settled) if (file !== current) await ifPresent(unlink(file))
  }

  async removeUnlessCurrent({ id, path }: Place, stamp: string): Promise<void> {
    if ((await stampAt(path)) !== stamp) await ifPresent(unlink(this.#layout.record(id, stamp)))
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

/** Undefined for a record that is gone, or that a crash cut short. */
export async function readRecord(file: string): Promise<StoredRecord | undefined> {
  const text = await ifPresent(readFile(file, 'utf8'))
  try {
    const { object, staged } = JSON.parse(text ?? '') as StoredRecord
    return { staged, object: { ...object, lastModified: new Date(object.lastModified) } }
  } catch {
    return undefined
  }
}
