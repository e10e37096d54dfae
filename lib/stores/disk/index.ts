import { resolve } from 'node:path'
import { aBoolean, aText, checkOptions, required, type Rules } from '../../options.js'
import { describeObject, type Store } from '../store.js'
import { newStagedName } from './staged-names.js'
import { publish, remove } from './commit.js'
import { bodyOf } from './body.js'
import { findObject, openObject } from './reading.js'
import { writeStagedFile } from './staging.js'
import { Volume } from './volume.js'

export interface DiskStoreOptions {
  /** Made on the first upload. An ordinary key becomes the file `directory/bucket/key`. */
  directory: string
  /** Syncs to the disk before success is answered. Default `true`. */
  durable?: boolean
}

const rules: Rules<DiskStoreOptions> = { directory: required(aText), durable: aBoolean }

/** Keeps each object as a plain file. Several processes may share the directory. */
export function diskStore(options: DiskStoreOptions): Store {
  checkOptions('diskStore', options, rules)
  const volume = new Volume(resolve(options.directory), options.durable ?? true)
  const { layout, sweeper, durable } = volume
  // Sweeps after a crash without waiting for a request. The first request reports any fault.
  volume.openForReading().catch(() => undefined)

  return {
    supports: new Set(['ifAbsent']),

    async stage(object, body) {
      const place = layout.place(object.bucket, object.key)
      const name = newStagedName(place.id)
      // The body may fail while the file is being opened; reading it then reports that.
      body.on('error', () => undefined)
      await volume.openForWriting()
      const stamp = await writeStagedFile(layout, name, body, durable).catch(
        async (error: unknown) => {
          volume.resetIfGone(error)
          await sweeper.release(name)
          throw error
        },
      )
      let settled = false
      return {
        async commit(result) {
          if (settled) throw new Error('The staged object was committed or discarded already')
          settled = true
          const info = describeObject(object, result)
          await publish(volume, { place, name, stamp }, info, result.ifAbsent ?? false)
          return { ...info, path: place.path }
        },
        async discard() {
          if (settled) return
          settled = true
          await sweeper.release(name)
        },
      }
    },

    async head(bucket, key) {
      return (await findObject(volume, { bucket, key }))?.object
    },

    async get(bucket, key, { range } = {}) {
      const found = await openObject(volume, { bucket, key })
      return found && { ...found.object, body: await bodyOf(found, range) }
    },

    async delete(bucket, key) {
      await remove(volume, layout.place(bucket, key))
    },
  }
}
