import { describe, expect, test } from 'vitest'
import { diskStore, memoryStore } from '../../lib/index.ts'
import { open } from '../support/encryption.ts'
import { bucket, temporaryDirectory } from '../support/endpoint.ts'
import { keysIn, read } from '../support/store-contract.ts'

const ALIKE = [
  ['/k', 'k'],
  ['a//b', 'a/b'],
  ['a\\b', 'a/b'],
  ['\u00e9', 'e\u0301'],
  ['Name', 'name'],
].flatMap((pair) => [pair, pair.toReversed()])

/** Like some services, it takes all of those spellings for one key. */
function mergingStore() {
  const memory = memoryStore()
  const merge = (key) => key.normalize().toLowerCase().split(/[/\\]/).filter(Boolean).join('/')
  const byKey = (name) => (bucket, key, options) => memory[name](bucket, merge(key), options)
  return {
    supports: memory.supports,
    stage: (object, ...rest) => memory.stage({ ...object, key: merge(object.key) }, ...rest),
    head: byKey('head'),
    get: byKey('get'),
    delete: byKey('delete'),
  }
}

const onDisk = () => diskStore({ directory: temporaryDirectory(), durable: false })
const text = async (store, key) => (await read(store, bucket, key))?.toString()

describe.each([
  ['memory', () => memoryStore()],
  ['disk', onDisk],
  ['encrypted disk', () => open({}, onDisk()).store],
])('%s', (_, make) => {
  // Other systems' volumes merge the last two pairs, which case-collisions.spec.ts covers.
  test.each(process.platform === 'linux' ? ALIKE : ALIKE.slice(0, 6))(
    'a move from %j to %j keeps the object',
    async (from, to) => {
      const store = make()
      await store.put(bucket, from, 'moved')
      await store.move(bucket, from, to)
      expect({ text: await text(store, to), keys: await keysIn(store, bucket) }).toEqual({
        text: 'moved',
        keys: [to],
      })
    },
  )
})

test.each(ALIKE)('encrypted, where %j and %j are one key, no move loses it', async (from, to) => {
  const { store } = open({}, mergingStore())
  await store.put(bucket, from, 'moved')
  await expect(store.move(bucket, to, from)).rejects.toThrow('cannot read')
  await expect(store.move(bucket, from, to, { overwrite: false })).rejects.toMatchObject({
    code: 'PreconditionFailed',
  })
  expect(await text(store, from)).toBe('moved')
  await store.move(bucket, from, to)
  expect(await text(store, to)).toBe('moved')
})
