import { readdir } from 'node:fs/promises'
import { basename, sep } from 'node:path'
import { Cache } from './cache.js'
import { ifPresent } from './files.js'
import type { Layout } from './layout.js'
import { isHashedName, toSafeName } from './names.js'
import { stampOf, statsAt } from './object-file.js'
import { readRecord } from './record-file.js'

const MAX_CACHED_CHARACTERS = 2 * 1024 * 1024
const RECORD_NAME = /^(?<id>[\da-f]{64})\.(?<stamp>\d+-(?<size>\d+)-.+)\.json$/

/** The segments behind hashed names. They hold for good, and in any directory. */
const knownSegments = new Cache<string>(MAX_CACHED_CHARACTERS)

/** What one listing learns from the names of the records. It reads each folder once, if at all. */
export class RecordIndex {
  readonly #layout: Layout
  readonly #sizes = new Map<string, Promise<Set<string>>>()
  readonly #segments = new Map<string, string>()
  #idsByStamp: Promise<Map<string, string[]>> | undefined
  #readAll: Promise<void> | undefined

  constructor(layout: Layout) {
    this.#layout = layout
  }

  /** Whether the key has a record of this size, so that a file of that size may be a copy. */
  async hasSize(id: string, size: bigint): Promise<boolean> {
    const folder = this.#layout.recordFolder(id)
    let sizes = this.#sizes.get(folder)
    if (!sizes) this.#sizes.set(folder, (sizes = readSizes(folder)))
    return (await sizes).has(`${id}.${size}`)
  }

  /** The part of a key behind the hashed name of a file or a folder. Only a record has it. */
  async segmentOf(path: string): Promise<string | undefined> {
    const name = basename(path)
    const known = (): string | undefined => this.#segments.get(name) ?? knownSegments.get(name)
    const stamp = known() === undefined && (await anyStampIn(path))
    if (!stamp) return known()
    for (const id of (await (this.#idsByStamp ??= this.#indexStamps())).get(stamp) ?? []) {
      await this.#learnFrom(this.#layout.record(id, stamp))
    }
    // In a copy of the directory, no stamp fits.
    if (known() === undefined) await (this.#readAll ??= this.#learnFromAll())
    return known()
  }

  async #indexStamps(): Promise<Map<string, string[]>> {
    const ids = new Map<string, string[]>()
    for (const folder of await pathsIn(this.#layout.records)) {
      for (const { id = '', stamp = '' } of await recordNamesIn(folder)) {
        ids.set(stamp, [...(ids.get(stamp) ?? []), id])
      }
    }
    return ids
  }

  async #learnFromAll(): Promise<void> {
    for (const folder of await pathsIn(this.#layout.records)) {
      const seen = new Set<string>()
      for (let missed = true; missed;) {
        missed = false
        for (const file of await pathsIn(folder)) {
          // An overwrite may have put a record with another name in its place.
          if (!seen.has(file) && !(await this.#learnFrom(file))) missed = true
          seen.add(file)
        }
      }
    }
  }

  async #learnFrom(file: string): Promise<boolean> {
    const record = await readRecord(file)
    for (const segment of record?.object.key.split('/') ?? []) {
      const name = toSafeName(segment)
      if (!isHashedName(name)) continue
      this.#segments.set(name, segment)
      knownSegments.set(name, segment, segment.length)
    }
    return record !== undefined
  }
}

/** The stamp of the file at `path`, or of some file below it. */
async function anyStampIn(path: string): Promise<string | undefined> {
  const stats = await statsAt(path)
  if (!stats?.isDirectory()) return stats && stampOf(stats)
  for (const inner of await pathsIn(path)) {
    const stamp = await anyStampIn(inner)
    if (stamp) return stamp
  }
  return undefined
}

async function readSizes(folder: string): Promise<Set<string>> {
  return new Set((await recordNamesIn(folder)).map(({ id, size }) => `${id}.${size}`))
}

async function recordNamesIn(folder: string): Promise<Partial<Record<string, string>>[]> {
  const names = (await ifPresent(readdir(folder))) ?? []
  return names.map((name) => RECORD_NAME.exec(name)?.groups).filter((parts) => parts !== undefined)
}

async function pathsIn(folder: string): Promise<string[]> {
  return ((await ifPresent(readdir(folder))) ?? []).map((name) => folder + sep + name)
}
