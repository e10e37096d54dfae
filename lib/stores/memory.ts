import { Readable } from 'node:stream'
import { checkOptions } from '../options.js'
import { keyExists } from '../protocol/errors.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { consume } from './consume.js'
import { describeObject, type Store } from './store.js'

/** Keeps objects in this process's memory, without limit. For tests. */
export function memoryStore(options: Record<string, never> = {}): Store {
  checkOptions('memoryStore', options, {})
  const objects = new Map<string, { info: ObjectInfo; bytes: Buffer }>()
  const idOf = (bucket: string, key: string): string => `${bucket.length}:${bucket}/${key}`

  return {
    supports: new Set(['ifAbsent']),

    async stage(object, body) {
      const chunks: Buffer[] = []
      await consume(body, (chunk) => chunks.push(chunk))
      let bytes: Buffer | undefined = Buffer.concat(chunks.splice(0))
      return {
        commit(result) {
          const id = idOf(object.bucket, object.key)
          if (!bytes) return Promise.reject(new Error('The staged object was discarded'))
          if (result.ifAbsent && objects.has(id)) return Promise.reject(keyExists())
          const info = describeObject(object, result)
          objects.set(id, { info, bytes })
          return Promise.resolve(copyOf(info))
        },
        discard() {
          bytes = undefined
          return Promise.resolve()
        },
      }
    },

    head(bucket, key) {
      const found = objects.get(idOf(bucket, key))
      return Promise.resolve(found && copyOf(found.info))
    },

    get(bucket, key, { range } = {}) {
      const found = objects.get(idOf(bucket, key))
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
