import { describe, expect, test } from 'vitest'
import { bucket } from '../../support/endpoint.ts'
import { newCustomerKey } from '../../support/s3-fields.ts'
import { aws, b2 } from '../../support/s3-profiles.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { keysIn, read } from '../../support/store-contract.ts'

async function withSource(options, putOptions) {
  const on = {}
  const stub = await stubbedS3({ on, ...options })
  await stub.store.put(bucket, 'from', 'first', putOptions)
  stub.calls.length = 0
  const texts = () =>
    Object.fromEntries([...stub.objects].map(([path, { bytes }]) => [path.slice(8), String(bytes)]))
  /** Runs `work` once, just before the service takes a call of this kind. */
  const before = (name, work) => {
    on[name] = async (call) => void ((on[name] = undefined), await work(call))
  }
  return { ...stub, on, texts, before }
}

describe('move', () => {
  test('copies inside the service, under the customer key', async () => {
    const customerKey = newCustomerKey()
    const { store, names } = await withSource({}, { customerKey })
    await expect(store.move(bucket, 'from', 'to')).rejects.toMatchObject({ code: 'InvalidRequest' })
    await store.move(bucket, 'from', 'to', { customerKey })
    expect(names().slice(-4)).toEqual(['head', 'copy', 'head', 'delete'])
    expect(String(await read(store, bucket, 'to', { customerKey }))).toBe('first')
  })

  test("never gives a replaced source's bytes the earlier one's properties", async () => {
    const { store, before, texts } = await withSource({}, { acl: 'public-read' })
    before('copy', () => store.put(bucket, 'from', 'private'))
    expect((await store.move(bucket, 'from', 'to')).acl).toBe('private')
    expect(texts()).toEqual({ to: 'private' })
  })

  test('leaves a source that is replaced just before the delete', async () => {
    const { store, before, texts } = await withSource({ profile: aws() })
    before('delete', () => store.put(bucket, 'from', 'second'))
    await store.move(bucket, 'from', 'to')
    expect(texts()).toEqual({ from: 'second', to: 'first' })
  })

  test('leaves a source that is replaced during the copy, where deletes take no condition', async () => {
    const { store, on, texts } = await withSource({ profile: b2 })
    on.copy = async (call) => {
      const answer = await call.run()
      await store.put(bucket, 'from', 'second')
      return answer
    }
    await store.move(bucket, 'from', 'to')
    expect(texts()).toEqual({ from: 'second', to: 'first' })
  })

  test('loses nothing to a move in the other direction', async () => {
    const { store, texts } = await withSource()
    await store.put(bucket, 'to', 'first')
    await Promise.all([store.move(bucket, 'from', 'to'), store.move(bucket, 'to', 'from')])
    expect(texts()).toEqual({ from: 'first' })
  })

  test('keeps the source if the copy fails inside a 200', async () => {
    const { store, on, texts } = await withSource({ client: { maxAttempts: 1 } })
    on.copy = () => errorAnswer(200, 'InternalError')
    await expect(store.move(bucket, 'from', 'to')).rejects.toMatchObject({ status: 503 })
    expect(texts()).toEqual({ from: 'first' })
  })

  test('succeeds when the answer to the copy is lost', async () => {
    const { store, before, texts } = await withSource()
    before('copy', (call) => call.run().then(() => Promise.reject(new Error('lost'))))
    await store.move(bucket, 'from', 'to', { overwrite: false })
    expect(texts()).toEqual({ to: 'first' })
  })

  test('gives up on a source that never holds still', async () => {
    const { store, on, texts } = await withSource()
    on.copy = () => errorAnswer(412, 'PreconditionFailed')
    await expect(store.move(bucket, 'from', 'to')).rejects.toMatchObject({ code: 'SlowDown' })
    expect(texts()).toEqual({ from: 'first' })
  })

  test('streams what the service will not copy', async () => {
    const { store, on, texts } = await withSource({}, { metadata: { a: 'b' } })
    on.copy = () => errorAnswer(501, 'NotImplemented')
    expect((await store.move(bucket, 'from', 'to')).metadata).toEqual({ a: 'b' })
    expect(texts()).toEqual({ to: 'first' })
  })
})

describe('a move of 6 GB', () => {
  const size = 6e9

  /** Each slice of the source is a few bytes that say which slice it is. */
  async function withHugeSource() {
    const stub = await withSource({ profile: aws() }, { metadata: { a: 'b' }, tags: { c: 'd' } })
    const subarray = (start, end) => Buffer.from(`${start}-${end} `)
    stub.objects.get('/photos/from').bytes = { length: size, subarray }
    stub.on.head = async (call) => {
      const answer = await call.run()
      if (!call.path.endsWith('from')) return answer
      return { headers: { ...answer.headers, 'content-length': size } }
    }
    return stub
  }

  test('copies every byte once, in equal parts', async () => {
    const { store, texts, uploads } = await withHugeSource()
    const moved = await store.move(bucket, 'from', 'to', { overwrite: false })
    const part = 512 * 2 ** 20
    const slices = Array.from(
      { length: 12 },
      (_, at) => `${at * part}-${Math.min(size, (at + 1) * part)} `,
    )
    expect([texts(), uploads.size, moved.size]).toEqual([{ to: slices.join('') }, 0, size])
    const properties = { etag: moved.etag, metadata: { a: 'b' }, tags: { c: 'd' } }
    expect(await store.head(bucket, 'to')).toMatchObject(properties)
  })

  test('leaves only the source when a part fails', async () => {
    const { store, on, objects, uploads } = await withHugeSource()
    on.copyPart = ({ query }) =>
      query.get('partNumber') === '7' ? errorAnswer(403, 'AccessDenied') : undefined
    await expect(store.move(bucket, 'from', 'to')).rejects.toMatchObject({ status: 500 })
    expect([[...objects.keys()], uploads.size]).toEqual([['/photos/from'], 0])
  })
})

describe('list', () => {
  test('asks for a page only when it is needed', async () => {
    const { store, objects, names } = await stubbedS3({ buckets: { [bucket]: 'real' } })
    const keys = Array.from({ length: 2100 }, (_, at) => `a +${String(at).padStart(4, '0')}`)
    for (const key of keys) objects.set(`/real/${encodeURIComponent(key)}`, { bytes: '' })
    await store.list(bucket).next()
    expect(names()).toEqual(['list'])
    expect(await keysIn(store, bucket, { after: keys[9] })).toEqual(keys.slice(10))
    expect(names()).toHaveLength(4)
    await expect(keysIn(store, 'real')).rejects.toMatchObject({ code: 'NoSuchBucket' })
  })

  test('fails rather than end early', async () => {
    const list = () => ({
      body: '<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>',
    })
    const { store } = await stubbedS3({ on: { list } })
    await expect(keysIn(store, bucket)).rejects.toMatchObject({ status: 500 })
  })
})
