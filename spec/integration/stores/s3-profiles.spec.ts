import { randomBytes } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { PART_SIZE } from '../../../lib/stores/s3/part-cutter.ts'
import { bucket, endpoint, sign } from '../../support/endpoint.ts'
import { customerKeyFields, kmsFields, newCustomerKey, tagging } from '../../support/s3-fields.ts'
import { aws, b2, DIRECTORY_BUCKET, r2 } from '../../support/s3-profiles.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { keysIn, md5, newObject, put, read, storeContract } from '../../support/store-contract.ts'

const large = randomBytes(PART_SIZE + 1)
const SIZES = [
  ['small', Buffer.from('hello')],
  ['large', large],
]
const object = (properties) => newObject(bucket, 'file.txt', properties)

for (const [name, profile, refuses] of [
  ['AWS', aws(), []],
  ['R2', r2, ['websiteRedirectLocation']],
  ['B2', b2, ['websiteRedirectLocation', 'tags']],
]) {
  storeContract(`a stub of ${name}`, async () => {
    const { store, uploads } = await stubbedS3({ profile, forwardAcl: false })
    return { store, bucket, refuses, leftovers: () => [...uploads.keys()] }
  })
}

describe.each(SIZES)('a %s file', (_, bytes) => {
  test('on R2 keeps its tags in the record', async () => {
    const { store } = await stubbedS3({ profile: r2 })
    const { post, head } = await endpoint({ store })
    expect((await post(sign({ fields: { tagging: tagging('a', 'b') } }), bytes)).status).toBe(204)
    expect((await head()).tags).toEqual({ a: 'b' })
    expect(md5(await read(store, bucket, 'file.txt'))).toBe(md5(bytes))
  })

  test('on B2 is refused its tags', async () => {
    const { store, objects } = await stubbedS3({ profile: b2 })
    const { post } = await endpoint({ store })
    const { status, text } = await post(sign({ fields: { tagging: tagging('a', 'b') } }), bytes)
    expect([status, objects.size]).toEqual([400, 0])
    expect(text).toContain('tagging')
  })

  test('on B2 is not overwritten, and meets the 501 only once', async () => {
    const { store, calls } = await stubbedS3({ profile: b2 })
    const { post } = await endpoint({ store, overwrite: false })
    expect((await post(sign(), bytes)).status).toBe(204)
    expect((await post(sign({ key: 'other' }), bytes)).status).toBe(204)
    await expect(put(store, object(), bytes, { ifAbsent: true })).rejects.toMatchObject({
      status: 412,
    })
    expect(calls.filter(({ headers }) => headers['if-none-match'])).toHaveLength(1)
  })

  test('on AWS gets a 412 if the key is taken after the look', async () => {
    const on = {}
    const { store, uploads } = await stubbedS3({ on, profile: aws() })
    on.put = on.complete = async ({ headers, attempt }) => {
      if (headers['if-none-match'] && attempt === 1) await store.put(bucket, 'file.txt', 'first')
    }
    const { post, text, errors } = await endpoint({ store, overwrite: false })
    expect((await post(sign(), bytes)).status).toBe(412)
    expect([await text(), uploads.size, errors]).toEqual(['first', 0, []])
  })

  describe.each([
    ['a KMS key of the form', kmsFields('key'), false],
    ["the bucket's KMS key", {}, true],
  ])('under %s', (_, fields, kms) => {
    async function loseFirstAnswer(meanwhile) {
      const on = {}
      const stub = await stubbedS3({ on, profile: aws({ kms }) })
      on.put = on.complete = async (call) => {
        on.put = on.complete = undefined
        await meanwhile(call, stub.store)
        throw new Error('The connection is lost')
      }
      const { post } = await endpoint({ store: stub.store, overwrite: false })
      return { ...stub, answer: await post(sign({ fields }), bytes) }
    }

    test('is stored though the answer is lost', async () => {
      const { answer, objects } = await loseFirstAnswer((call) => call.run())
      const { etag } = objects.get('/photos/file.txt')
      expect(answer).toMatchObject({ status: 204, headers: { etag } })
    })

    test("is not mistaken for another upload's of the same size", async () => {
      const other = randomBytes(bytes.length)
      const { answer } = await loseFirstAnswer((call, store) =>
        store.put(bucket, 'file.txt', other),
      )
      expect(answer.status).toBe(412)
    })
  })

  test.each([
    ['acl', { acl: 'public-read' }, 'public ACLs are prevented by the BlockPublicAcls setting'],
    ['customer-key', customerKeyFields(newCustomerKey()), undefined],
  ])('on AWS is to blame for its %s, if the bucket blocks that', async (field, fields, Message) => {
    const block = async (call) => (
      await buffer(call.req),
      errorAnswer(403, 'AccessDenied', { Message })
    )
    const { store } = await stubbedS3({
      on: Message && { put: block, create: block },
      profile: aws(),
    })
    const { post, errors } = await endpoint({ store })
    const { status, text } = await post(sign({ fields }), bytes)
    expect([status, errors]).toEqual([403, []])
    expect(text).toContain(field)
  })
})

test('head gives an md5 only where the ETag is one', async () => {
  const { store } = await stubbedS3({ profile: aws() })
  const md5After = async (name, body, options) =>
    (await store.put(name, 'a', body, options), await store.head(name, 'a')).md5
  expect(await md5After(bucket, 'hello')).toBe(md5('hello'))
  expect(await md5After(bucket, 'hello', { encryption: { method: 'aws:kms' } })).toBeUndefined()
  expect(await md5After(bucket, large)).toBeUndefined()
  expect(await md5After(DIRECTORY_BUCKET, 'hello')).toBeUndefined()
})

test("tags take none of AWS's 2 KB for metadata", async () => {
  const { store } = await stubbedS3({ profile: aws({ denies: ['s3:ListBucket'] }) })
  const tags = Object.fromEntries([...'abcdefghij'].map((name) => [name, name.repeat(256)]))
  await store.put(bucket, 'a', 'hello', { tags })
  expect((await store.head(bucket, 'a')).tags).toEqual(tags)
})

test('a directory bucket keeps tags, moves, and lists in order', async () => {
  const { store } = await stubbedS3({ profile: aws(), buckets: { [bucket]: DIRECTORY_BUCKET } })
  for (const key of ['a/b1', 'a/b2', 'a/b3', 'a/c', 'tmp']) {
    await store.put(bucket, key, key, { tags: { key }, overwrite: false })
  }
  await store.move(bucket, 'tmp', 'a/b4')
  expect((await store.head(bucket, 'a/b4')).tags).toEqual({ key: 'tmp' })
  const keys = await keysIn(store, bucket, { prefix: 'a/b', after: 'a/b1' })
  expect(keys).toEqual(['a/b2', 'a/b3', 'a/b4'])
})

describe('a gzip object that the service would unpack', () => {
  const packed = gzipSync('hello '.repeat(1000))

  test('is read as it was stored', async () => {
    const { store, last } = await stubbedS3({ profile: r2 })
    await store.put(bucket, 'a', packed, { contentEncoding: 'gzip' })
    expect(await store.head(bucket, 'a')).toMatchObject({
      size: packed.length,
      contentEncoding: 'gzip',
    })
    expect(await read(store, bucket, 'a')).toEqual(packed)
    expect(await read(store, bucket, 'a', { range: { start: 2, end: 5 } })).toEqual(
      packed.subarray(2, 6),
    )
    expect(last('get').headers.authorization).not.toContain('accept-encoding')
  })

  test.each(['head', 'get'])('fails %s if it never gets a length', async (method) => {
    const { store } = await stubbedS3({
      on: { [method]: () => ({ body: 'hello', chunked: true }) },
    })
    await expect(store[method](bucket, 'a')).rejects.toMatchObject({ status: 500 })
  })
})
