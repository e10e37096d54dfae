import { expect, onTestFinished, test, vi } from 'vitest'
import { memoryStore } from '../../lib/index.ts'
import { bucket } from '../support/endpoint.ts'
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
