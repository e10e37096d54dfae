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

/** Keeps objects in this process's memory, without limit. For tests. */
export function memoryStore(options: MemoryStoreOptions = {}): ManagedStore {
  checkOptions('memoryStore', options, rules)
  const lifecycle = new Lifecycle('memoryStore', options.lifecycle)
  const objects = new Map<string, Entry>()
  let sweepTimer: NodeJS.Timeout | undefined

  function find(bucket: string, key: string): Entry | undefined {
    const found = objects.get(idOf(bucket, key))
    return found && !lifecycle.isExpired(found.info) ? found : undefined
  }

  function write(entry: Entry, ifAbsent = false): ObjectInfo {
    const { bucket, key } = entry.info
    if (ifAbsent && find(bucket, key)) throw keyExists()
    const info = lifecycle.describe(copyOf(entry.info))
    objects.set(idOf(bucket, key), { ...entry, info })
    sweepLater(info)
    return copyOf(info)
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
      const bytes = Buffer.from(found.bytes.subarray(range?.start, range && range.end + 1))
      const body = Readable.from([bytes], { objectMode: false })
      return Promise.resolve({ ...copyOf(found.info), body })
    },

    delete(bucket, key) {
      objects.delete(idOf(bucket, key))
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
        if (from !== to) objects.delete(idOf(bucket, from))
        return moved
      }),

    *list(bucket, { prefix, after }) {
      const keys = [...objects.values()]
        .filter(({ info }) => info.bucket === bucket)
        .map(({ info }) => info.key)
        .filter((key) => key.startsWith(prefix) && compareKeys(key, after) > 0)
      for (const key of keys.sort(compareKeys)) {
        const info = find(bucket, key)?.info
        if (info) yield { key, size: info.size, lastModified: new Date(info.lastModified) }
      }
    },
  })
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
