import { randomBytes } from 'node:crypto'
import { PassThrough } from 'node:stream'
import { expect, test, vi } from 'vitest'
import { MAX_PARTS_IN_FLIGHT, PartBudget } from '../../../lib/stores/s3/part-budget.ts'
import { PART_SIZE } from '../../../lib/stores/s3/part-cutter.ts'
import { bucket } from '../../support/endpoint.ts'
import { stubbedS3 } from '../../support/s3-stub.ts'
import { gate } from '../../support/spies.ts'
import { md5, newObject } from '../../support/store-contract.ts'

const ALL = MAX_PARTS_IN_FLIGHT * PART_SIZE
const bytes = randomBytes(4 * PART_SIZE + 1)
const eventually = (check) => vi.waitFor(check, 20_000)
const { signal } = new AbortController()

/** Stages a body that has sent this much, and then waits. */
function begin(store, size) {
  const body = new PassThrough()
  body.write(bytes.subarray(0, size))
  const outcome = store.stage(newObject(bucket, 'a'), body, new AbortController())
  return { body, outcome: outcome.catch((error) => error) }
}

test('serves in order, lets a waiter leave, and takes an oversized part alone', async () => {
  const budget = new PartBudget()
  const order = []
  const ask = (name, size, until = signal) =>
    budget.acquire(size, until).then(
      (release) => (order.push(name), release),
      () => order.push(`${name} left`),
    )
  const releaseFirst = await ask('first', ALL - 1)
  const leaving = new AbortController()
  const left = ask('impatient', 2, leaving.signal)
  const oversized = ask('oversized', 2 * ALL)
  const small = ask('small', 1)
  leaving.abort()
  await left
  releaseFirst()
  const releaseOversized = await oversized
  expect(order).toEqual(['first', 'impatient left', 'oversized'])
  releaseOversized()
  await small
})

test('uploads share the budget, and those that fail give it back', async () => {
  const parts = gate()
  const on = { part: () => parts.wait() }
  const { store, names, uploads, objects } = await stubbedS3({ on })
  const count = (wanted) => names().filter((name) => name === wanted).length
  const started = Array.from({ length: 8 }, () => begin(store, bytes.length))
  await eventually(() => expect([count('create'), count('part')]).toEqual([8, MAX_PARTS_IN_FLIGHT]))
  await store.put(bucket, 'small', 'goes on meanwhile')
  expect(count('part')).toBe(MAX_PARTS_IN_FLIGHT)

  for (const { body } of started) body.destroy()
  await eventually(() => expect(uploads.size).toBe(0))
  on.part = undefined
  await store.put(bucket, 'b', bytes.subarray(0, PART_SIZE + 1))
  expect(objects.has('/photos/b')).toBe(true)
})

test('slow clients hold none of it', async () => {
  const on = { part: async ({ req }) => (await req.toArray(), { headers: { etag: '"0"' } }) }
  const { store, names } = await stubbedS3({ on })
  const slow = Array.from({ length: MAX_PARTS_IN_FLIGHT + 2 }, () => begin(store, PART_SIZE + 1))
  await eventually(() =>
    expect(names().filter((name) => name === 'part')).toHaveLength(slow.length),
  )
  for (const { body } of slow) body.destroy()
  await Promise.all(slow.map(({ outcome }) => outcome))
})

test('a body that something else resumes keeps its order', async () => {
  const { store, objects } = await stubbedS3()
  const body = new PassThrough().on('pause', () => process.nextTick(() => body.resume()))
  const staging = store.stage(newObject(bucket, 'a'), body, { signal })
  const sent = bytes.subarray(0, 2 * PART_SIZE + 1)
  for (let at = 0; at < sent.length; at += 1e6) body.write(sent.subarray(at, at + 1e6))
  body.end()
  await (await staging).commit({ size: sent.length, md5: md5(sent), checksums: {} })
  expect(md5(objects.get('/photos/a').bytes)).toBe(md5(sent))
})
