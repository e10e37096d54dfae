import { resolve } from 'node:path'
import { aBoolean, aList, aText, checkOptions, required, type Rules } from '../../options.js'
import { Lifecycle, type LifecycleRule } from '../lifecycle.js'
import { managedStore, type ManagedStore } from '../managed-store.js'
import { describeObject, type Store } from '../store.js'
import { bodyOf } from './body.js'
import { commit } from './commit.js'
import { ExpirySweeper } from './expiry.js'
import { close } from './files.js'
import { listFiles } from './list.js'
import { move } from './move.js'
import { findObject, openObject } from './reading.js'
import { remove } from './remove.js'
import { stageBody } from './staging.js'
import { Volume } from './volume.js'

export interface DiskStoreOptions {
  /** Made on the first upload. An ordinary key becomes the file `directory/bucket/key`. */
  directory: string
  /** Syncs to the disk before success is answered. Default `true`. */
  durable?: boolean
  /** Deletes objects that nobody has moved away in time. */
  lifecycle?: readonly LifecycleRule[]
}

const rules: Rules<DiskStoreOptions> = {
  directory: required(aText),
  durable: aBoolean,
  lifecycle: aList,
}

/** Keeps each object as a plain file. Several processes may share the directory. */
export function diskStore(options: DiskStoreOptions): ManagedStore {
  checkOptions('diskStore', options, rules)
  const lifecycle = new Lifecycle('diskStore', options.lifecycle)
  const volume = new Volume(resolve(options.directory), options.durable ?? true, lifecycle)
  const expiry = new ExpirySweeper(volume)
  // Sweeps after a crash without waiting for a request. The first request reports any fault.
  volume.openForReading().catch(() => undefined)
  expiry.sweepIfDue()

  const store: Store = {
    supports: new Set(['ifAbsent']),

    async stage(object, body) {
      const place = volume.layout.place(object.bucket, object.key)
      expiry.sweepIfDue()
      const file = await stageBody(volume, place, body)
      let settled = false
      return {
        async commit(result) {
          if (settled) throw new Error('The staged object was committed or discarded already')
          settled = true
          const info = describeObject(object, result)
          await commit(volume, file, info, result.ifAbsent ?? false)
          return lifecycle.describe({ ...info, path: place.path })
        },
        async discard() {
          if (settled) return
          settled = true
          await volume.sweeper.release(file.name)
        },
      }
    },

    async head(bucket, key) {
      const object = (await findObject(volume, { bucket, key }))?.object
      return object && !lifecycle.isExpired(object) ? lifecycle.describe(object) : undefined
    },

    async get(bucket, key, { range } = {}) {
      const found = await openObject(volume, { bucket, key })
      if (found && !lifecycle.isExpired(found.object)) {
        return { ...lifecycle.describe(found.object), body: await bodyOf(found, range) }
      }
      if (found) await close(found.fd)
      return undefined
    },

    async delete(bucket, key) {
      await remove(volume, volume.layout.place(bucket, key))
    },
  }

  return managedStore(store, {
    async move(request) {
      const moved = await move(volume, request)
      return moved && lifecycle.describe(moved)
    },

    async *list(bucket, range, isHidden) {
      const files = listFiles(volume, bucket, { ...range, isHidden })
      for await (const { key, stats, lastModified } of files) {
        if (lifecycle.isExpired({ bucket, key, lastModified })) continue
        yield { key, size: Number(stats.size), lastModified }
      }
    },
  })
}
