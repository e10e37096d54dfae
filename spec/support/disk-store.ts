import { cpSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, vi } from 'vitest'
import { diskStore } from '../../lib/index.ts'
import { bucket, filesIn, recordsIn, temporaryDirectory } from './endpoint.ts'
import { keysIn, newObject, put, stage } from './store-contract.ts'

export const PUBLIC = { acl: 'public-read', metadata: { from: 'public' } }
export const PRIVATE = { acl: 'private', metadata: { from: 'private' } }

/** A disk store, with short ways to use one bucket of it. */
export function openDisk({ directory = temporaryDirectory(), durable = false, lifecycle } = {}) {
  const store = diskStore({ directory, durable, lifecycle })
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
    move: (from, to, options) => store.move(bucket, from, to, options),
    keys: (options) => keysIn(store, bucket, options),
    /** Writes a file as another program would, and gives its path. */
    addFile(name, content = name) {
      const path = join(directory, bucket, name)
      mkdirSync(dirname(path), { recursive: true })
      writeFileSync(path, content)
      return path
    },
    /** The object, with its bytes as `content`. */
    async read(key) {
      const found = await store.get(bucket, key)
      if (!found) return undefined
      const { body, ...object } = found
      return { ...object, content: await text(body) }
    },
    /** Nothing is staged, and there is one record for each object. */
    expectTidy() {
      const staging = join(directory, '.s3-post/staging')
      expect(existsSync(staging) ? readdirSync(staging) : []).toEqual([])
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
