import { expect, test } from 'vitest'
import { bucket } from '../../support/endpoint.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { keysIn, read } from '../../support/store-contract.ts'

const composed = 'caf\u00e9'
const decomposed = 'cafe\u0301'

/** As R2 does. */
function normalising(call, run) {
  const normalise = (path) => encodeURI(decodeURI(path).normalize())
  const source = call.headers['x-amz-copy-source']
  if (source) call.headers['x-amz-copy-source'] = normalise(source)
  call.path = normalise(call.path)
  return run()
}

test.each([
  [composed, decomposed],
  [decomposed, composed],
])('a move between two spellings of one object keeps it', async (from, to) => {
  const { store } = await stubbedS3({ profile: normalising })
  await store.put(bucket, from, 'hello')
  await store.move(bucket, from, to)
  expect(String(await read(store, bucket, to))).toBe('hello')
})

test.each([[[]], [[composed]]])(
  'where they are two objects, it removes the source',
  async (twins) => {
    const { store } = await stubbedS3()
    for (const key of [decomposed, ...twins]) await store.put(bucket, key, 'hello')
    await store.move(bucket, decomposed, composed)
    expect(await keysIn(store, bucket)).toEqual([composed])
  },
)

test('a service that resolves ".." is not asked to', async () => {
  const { store } = await stubbedS3()
  await store.put(bucket, 'them/a', 'hello')
  await store.delete(bucket, 'me/../them/a')
  expect(await store.head(bucket, 'me/../them/a')).toBeUndefined()
  expect(await store.get(bucket, 'me/../them/a')).toBeUndefined()
  await expect(store.head('..', `${bucket}/them/a`)).rejects.toMatchObject({ code: 'NoSuchBucket' })
  expect(await keysIn(store, bucket)).toEqual(['them/a'])
})

test('the service is asked once what it is, and an outage is no answer', async () => {
  const on = { get: () => errorAnswer(500, 'InternalError') }
  const { store, names, calls } = await stubbedS3({ on, client: { maxAttempts: 1 } })
  await expect(store.delete(bucket, '/a')).rejects.toMatchObject({ status: 503 })
  delete on.get
  calls.length = 0
  for (const key of ['/a', 'a//b', 'a\\b']) await store.put(bucket, key, 'hello')
  expect(names()).toEqual(['get', 'put', 'put', 'put'])
})

test('an InvalidRequest that every key gets is no matter of encryption', async () => {
  const refuse = () => errorAnswer(400, 'InvalidRequest', { Message: 'Date is too old' })
  const { store } = await stubbedS3({ on: { head: refuse, get: refuse } })
  const fault = { status: 500, cause: { message: expect.stringContaining('Date is too old') } }
  await expect(store.head(bucket, 'a')).rejects.toMatchObject(fault)
  await expect(store.get(bucket, 'a')).rejects.toMatchObject(fault)
})
