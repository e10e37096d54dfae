import { randomBytes } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { describe, expect, test, vi } from 'vitest'
import { diskStore, memoryStore } from '../../lib/index.ts'
import { encryptedStore } from '../../lib/stores/encrypted/index.ts'
import { bucket, temporaryDirectory } from '../support/endpoint.ts'
import { keysIn } from '../support/store-contract.ts'

const FOLDER = '.s3-post-parts/1800000000-abc/'
const encrypted = (store) => encryptedStore(store, { keys: [{ id: 'one', key: randomBytes(32) }] })
const onDisk = {
  disk: (directory) => diskStore({ directory }),
  encrypted: (directory) => encrypted(diskStore({ directory })),
}

describe.each(Object.entries({ memory: () => memoryStore(), ...onDisk }))('%s', (_, open) => {
  test('lists the parts of unfinished uploads only when the prefix asks', async () => {
    const store = open(temporaryDirectory())
    const parts = [`${FOLDER}00001`, `${FOLDER}00002`]
    const ordinary = ['.s3-post-parts.txt', 'a/.s3-post-parts/b']
    for (const key of [...parts, ...ordinary, '/.S3-Post-Parts/x']) {
      await store.put(bucket, key, 'bytes')
    }

    expect({
      all: await keysIn(store, bucket),
      dotted: await keysIn(store, bucket, { prefix: '.' }),
      parts: await keysIn(store, bucket, { prefix: '.s3-post-parts/' }),
      later: await keysIn(store, bucket, { prefix: FOLDER, after: parts[0] }),
    }).toEqual({ all: ordinary, dotted: [ordinary[0]], parts, later: [parts[1]] })
  })
})

test.each(Object.entries(onDisk))('%s: deleted parts leave nothing behind', async (_, open) => {
  const directory = temporaryDirectory()
  const store = open(directory)
  const parts = ['00001', '00002', '00003'].map((name) => FOLDER + name)
  await Promise.all(parts.map((key) => store.put(bucket, key, 'bytes')))
  await Promise.all(parts.map((key) => store.delete(bucket, key)))

  // The store keeps its own folders, of which there are at most 259.
  const own = /^\.s3-post(\/format|\/staging|\/records(\/[\da-f]{2})?)?$/
  const left = readdirSync(directory, { recursive: true }).filter((path) => !own.test(path))
  expect(left.filter((path) => path !== bucket)).toEqual([])
})

test('encryptedStore opens only the records of the page that is read', async () => {
  const inner = memoryStore()
  const head = vi.fn(inner.head)
  const store = encrypted({ ...inner, head })
  for (const key of ['.a', ...[1, 2, 3].map((part) => FOLDER + part), 'z']) {
    await store.put(bucket, key, 'bytes')
  }
  for await (const { key } of store.list(bucket, { prefix: FOLDER, after: `${FOLDER}1` })) {
    if (key) break
  }
  expect(head.mock.calls).toEqual([[bucket, `${FOLDER}2`]])
})
