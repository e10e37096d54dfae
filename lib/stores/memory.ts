import { Readable } from 'node:stream'
import { aList, checkOptions, type Rules } from '../options.js'
import { keyExists } from '../protocol/errors.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { consume } from './bodies.js'
import { Lifecycle, type LifecycleRule } from './lifecycle.js'
import { managedStore, type ManagedStore } from './managed-store.js'
import { compareKeys, describeObject, idOf, type Store } from './store.js'

interface MemoryStoreOptions {
  /** Deletes objects that nobody has moved away in time. */
  lifecycle?: readonly LifecycleRule[]
}

interface Entry {
  readonly info: ObjectInfo
  readonly bytes: Buffer
}

const rules: Rules<MemoryStoreOptions> = { lifecycle: aList }

const SWEEP_INTERVAL = 60_000
const CHUNK_BYTES = 128 * 1024

/** Keeps objects in this process's memory, without limit. For tests. */
export function memoryStore(options: MemoryStoreOptions = {}): ManagedStore {
  checkOptions('memoryStore', options, rules)
  const lifecycle = new Lifecycle('memoryStore', options.lifecycle)
  const objects = new Map<string, Entry>()
  /** The same ids in S3's order, so that a listing looks at no other object. */
  let sorted: string[] = []
  let sweepTimer: NodeJS.Timeout | undefined

  function find(bucket: string, key: string): Entry | undefined {
    const found = objects.get(idOf(bucket, key))
    return found && !lifecycle.isExpired(found.info) ? found : undefined
  }

  function write(entry: Entry, ifAbsent = false): ObjectInfo {
    const { bucket, key } = entry.info
    if (ifAbsent && find(bucket, key)) throw keyExists()
    const info = lifecycle.describe(copyOf(entry.info))
    const id = idOf(bucket, key)
    if (!objects.has(id)) sorted.splice(positionAfter(id), 0, id)
    objects.set(id, { ...entry, info })
    sweepLater(info)
    return copyOf(info)
  }

  function remove(id: string): void {
    if (objects.delete(id)) sorted.splice(positionAfter(id) - 1, 1)
  }

  function positionAfter(id: string): number {
    return countLeading(sorted, (other) => compareKeys(other, id) <= 0)
  }

  /** The timer runs only while an object can expire, so a store that is dropped can be freed. */
  function sweepLater({ expiration }: ObjectInfo): void {
    if (expiration) sweepTimer ??= setTimeout(sweep, SWEEP_INTERVAL).unref()
  }

  function sweep(): void {
    sweepTimer = undefined
    for (const [id, { info }] of objects) {
      if (lifecycle.isExpired(info)) objects.delete(id)
      else sweepLater(info)
    }
    sorted = sorted.filter((id) => objects.has(id))
  }

  const store: Store = {
    supports: new Set(['ifAbsent']),

    async stage(object, body) {
      const chunks: Buffer[] = []
      await consume(body, (chunk) => chunks.push(chunk))
      let bytes: Buffer | undefined = Buffer.concat(chunks.splice(0))
      return {
        commit: (result) =>
          attempt(() => {
            if (!bytes) throw new Error('The staged object was discarded')
            return write({ info: describeObject(object, result), bytes }, result.ifAbsent)
          }),
        discard() {
          bytes = undefined
          return Promise.resolve()
        },
      }
    },

    head(bucket, key) {
      const found = find(bucket, key)
      return Promise.resolve(found && copyOf(found.info))
    },

    get(bucket, key, { range } = {}) {
      const found = find(bucket, key)
      if (!found) return Promise.resolve(undefined)
      const bytes = found.bytes.subarray(range?.start, range && range.end + 1)
      const body = Readable.from(copiesOf(bytes), { objectMode: false })
      return Promise.resolve({ ...copyOf(found.info), body })
    },

    delete(bucket, key) {
      remove(idOf(bucket, key))
      return Promise.resolve()
    },
  }

  return managedStore(store, {
    move: ({ bucket, from, to, ifAbsent }) =>
      attempt(() => {
        const source = find(bucket, from)
        if (!source) return undefined
        const info = { ...source.info, key: to, lastModified: new Date() }
        delete info.expiration
        const moved = write({ ...source, info }, ifAbsent)
        if (from !== to) remove(idOf(bucket, from))
        return moved
      }),

    *list(bucket, { prefix, after }) {
      const first = idOf(bucket, prefix)
      const isBefore = (id: string): boolean => compareKeys(id, first) < 0
      const start = Math.max(countLeading(sorted, isBefore), positionAfter(idOf(bucket, after)))
      const end = countLeading(sorted, (id) => isBefore(id) || id.startsWith(first))
      for (const id of sorted.slice(start, end)) {
        const info = objects.get(id)?.info
        if (!info || lifecycle.isExpired(info)) continue
        yield { key: info.key, size: info.size, lastModified: new Date(info.lastModified) }
      }
    },
  })
}

/** A binary search: `holds` must be true for some first ids, and for no others. */
function countLeading(ids: readonly string[], holds: (id: string) => boolean): number {
  let low = 0
  for (let high = ids.length; low < high;) {
    const middle = (low + high) >>> 1
    if (holds(ids[middle] ?? '')) low = middle + 1
    else high = middle
  }
  return low
}

/** Runs `work` at once, and turns what it throws into a rejection. */
function attempt<Result>(work: () => Result): Promise<Result> {
  return new Promise((resolve) => resolve(work()))
}

/** As with any other store, changing what was read must not change what is stored. */
function copyOf(info: ObjectInfo): ObjectInfo {
  return {
    ...info,
    lastModified: new Date(info.lastModified),
    metadata: { ...info.metadata },
    tags: { ...info.tags },
    checksums: { ...info.checksums },
  }
}

/** Piece by piece, so that a slow reader holds no second copy of the object. */
function* copiesOf(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    yield Buffer.from(bytes.subarray(at, at + CHUNK_BYTES))
  }
}
