import { once } from 'node:events'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { memoryStore } from '../../lib/index.ts'
import { bucket } from '../support/endpoint.ts'
import { check } from '../support/property.ts'
import { keysIn } from '../support/store-contract.ts'

test('the sweep frees what has expired, and then stops', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const start = Date.now()
  const store = memoryStore({ lifecycle: [{ bucket, prefix: 'tmp/', expiresIn: 600 }] })
  for (const key of ['kept', 'tmp/old', 'tmp/renewed']) await store.put(bucket, key, 'text')
  vi.advanceTimersByTime(500_000)
  await store.put(bucket, 'tmp/renewed', 'text')
  vi.advanceTimersByTime(200_000)
  // Back at the start, an object that was only hidden would show again.
  vi.setSystemTime(start)
  expect(await keysIn(store, bucket)).toEqual(['kept', 'tmp/renewed'])
  vi.advanceTimersByTime(1_200_000)
  expect(vi.getTimerCount()).toBe(0)
})

test('lists what any writes and deletes leave, in order, for any prefix and start', async () => {
  const unit = fc.constantFrom('a', 'b', '-', '🙂', '\ue000')
  const text = (minLength) => fc.string({ unit, minLength, maxLength: 2 })
  const change = fc.tuple(fc.constantFrom(bucket, 'photoz', 'other'), text(1), fc.boolean())
  const byBytes = (one, other) => Buffer.compare(Buffer.from(one), Buffer.from(other))
  const changes = fc.array(change, { minLength: 30 })
  await check(
    30,
    fc.asyncProperty(changes, text(0), text(0), async (changes, prefix, after) => {
      const store = memoryStore()
      const kept = new Set()
      for (const [name, key, isWrite] of changes) {
        await (isWrite ? store.put(name, key, 'text') : store.delete(name, key))
        if (name === bucket) kept[isWrite ? 'add' : 'delete'](key)
      }
      const all = [...kept].sort(byBytes)
      expect(await keysIn(store, bucket)).toEqual(all)
      expect(await keysIn(store, bucket, { prefix, after })).toEqual(
        all.filter((key) => key.startsWith(prefix) && byBytes(key, after) > 0),
      )
    }),
  )
})

test('a body is copied piece by piece', async () => {
  const store = memoryStore()
  await store.put(bucket, 'key', Buffer.alloc(2 ** 21))
  const { body } = await store.get(bucket, 'key')
  await once(body, 'readable')
  expect(body.readableLength).toBeLessThanOrEqual(2 ** 18)
})
