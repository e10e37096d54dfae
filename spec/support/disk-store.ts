import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, vi } from 'vitest'
import { diskStore } from '../../lib/index.ts'
import { bucket, filesIn, recordsIn, stagedIn, temporaryDirectory } from './endpoint.ts'
import { newObject, put, stage } from './store-contract.ts'

export const PUBLIC = { acl: 'public-read', metadata: { from: 'public' } }
export const PRIVATE = { acl: 'private', metadata: { from: 'private' } }

/** A disk store, with short ways to use one bucket of it. */
export function openDisk({ directory = temporaryDirectory(), durable = false } = {}) {
  const store = diskStore({ directory, durable })
  const objectFiles = () => filesIn(directory).filter((path) => !path.startsWith('.s3-post'))
  return {
    store,
    directory,
    objectFiles,
    pathOf: (key) => join(directory, bucket, key),
    stage: (key, content, properties) => stage(store, newObject(bucket, key, properties), content),
    put: (key, content = key, properties = {}, extra = {}) =>
      put(store, newObject(bucket, key, properties), content, extra),
    delete: (key) => store.delete(bucket, key),
    /** The object, with its bytes as `content`. */
    async read(key) {
      const found = await store.get(bucket, key)
      if (!found) return undefined
      const { body, ...object } = found
      return { ...object, content: await text(body) }
    },
    /** Nothing is staged, and there is one record for each object. */
    expectTidy() {
      expect(stagedIn(directory)).toEqual([])
      expect(recordsIn(directory)).toHaveLength(objectFiles().length)
    },
  }
}

/** A plain recursive copy, with new inodes and times. */
export function copyOf(directory) {
  const copy = temporaryDirectory()
  cpSync(directory, copy, { recursive: true })
  return copy
}

/** Moves the clock on, and leaves timers alone. */
export function skipHours(hours) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + hours * 3_600_000 })
  onTestFinished(() => void vi.useRealTimers())
}
