import { createHash, randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { describe, expect, test, vi } from 'vitest'
import { s3Store } from '../../../lib/stores/s3/index.ts'
import { PART_SIZE, PartCutter, partSize } from '../../../lib/stores/s3/part-cutter.ts'
import { bucket, endpoint, sign } from '../../support/endpoint.ts'
import { newCustomerKey, SSE } from '../../support/s3-fields.ts'
import { aws, DIRECTORY_BUCKET } from '../../support/s3-profiles.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { collectWarnings, gate } from '../../support/spies.ts'
import { md5, newObject, put, read, stage } from '../../support/store-contract.ts'

const large = randomBytes(PART_SIZE + 1)
const SIZES = [
  ['small', Buffer.from('hello'), 'put'],
  ['large', large, 'create'],
]
const object = (properties) => newObject(bucket, 'file.txt', properties)
const adding = (headers) => async (call) => {
  const answer = await call.run()
  return { ...answer, headers: { ...answer.headers, ...headers } }
}

describe('options', () => {
  const client = { send() {} }

  test.each([
    [{}, '"client" must be'],
    [{ client: {} }, '"client" must be'],
    [{ client, bucket }, 'unknown option "bucket"'],
    [{ client, buckets: {} }, '"buckets" must be'],
    [{ client, buckets: ['photos'] }, '"buckets" must be'],
    [{ client, buckets: { photos: undefined } }, '"buckets" must be'],
    [{ client, forwardAcl: 'no' }, '"forwardAcl" must be'],
  ])('refuses %j', (options, message) => {
    expect(() => s3Store(options)).toThrow(TypeError)
    expect(() => s3Store(options)).toThrow(message)
  })

  test('buckets maps names, and knows no others', async () => {
    const { store, objects, names } = await stubbedS3({ buckets: { photos: 'real-name' } })
    expect(await put(store, object(), 'hello')).toMatchObject({ bucket })
    expect([...objects.keys()]).toEqual(['/real-name/file.txt'])
    for (const other of ['real-name', 'constructor']) {
      const missing = { code: 'NoSuchBucket', status: 404 }
      await expect(put(store, newObject(other, 'a'), '')).rejects.toMatchObject(missing)
      for (const method of ['head', 'get', 'delete']) {
        await expect(store[method](other, 'a')).rejects.toMatchObject(missing)
      }
    }
    expect(names()).toEqual(['put'])
  })

  test.each([true, false])('keeps the acl with forwardAcl: %s', async (forwardAcl) => {
    const { store, last } = await stubbedS3({ forwardAcl })
    await put(store, object({ acl: 'public-read' }), 'hello')
    expect(last('put').headers['x-amz-acl']).toBe(forwardAcl ? 'public-read' : undefined)
    expect(await store.head(bucket, 'file.txt')).toMatchObject({ acl: 'public-read' })
  })
})

describe('what is sent', () => {
  test('a plain file is one PUT at the commit, with nothing that the form did not ask for', async () => {
    const client = { requestChecksumCalculation: 'WHEN_REQUIRED' }
    const { store, names, last } = await stubbedS3({ client })
    const staged = await stage(store, object(), 'hello')
    expect(names()).toEqual([])
    await staged.commit()
    await staged.discard()
    expect(names()).toEqual(['put'])
    const { headers } = last('put')
    expect(headers['content-md5']).toBe(createHash('md5').update('hello').digest('base64'))
    const signing = /^x-amz-(content-sha256|date|security-token|user-agent)$/
    const others = Object.keys(headers).filter((name) => !signing.test(name))
    expect(others.filter((name) => /^(x-amz-|if-)/.test(name))).toEqual([])
  })

  describe.each(['WHEN_SUPPORTED', 'WHEN_REQUIRED'])('with checksums %s', (setting) => {
    const client = { requestChecksumCalculation: setting }
    const checksumsOf = ({ headers }) =>
      Object.keys(headers).filter((name) => /md5|checksum/.test(name))

    test.each([
      [bucket, 'content-md5', undefined],
      [DIRECTORY_BUCKET, 'x-amz-checksum-crc32', 'CRC32'],
    ])('each body for %s has only a %s', async (name, header, algorithm) => {
      const { store, calls, last } = await stubbedS3({ client, profile: aws() })
      const checksums = { sha256: createHash('sha256').update('hello').digest('base64') }
      await put(store, newObject(name, 'small', { checksums }), 'hello')
      await put(store, newObject(name, 'large'), Buffer.concat([large, large.subarray(2)]))
      const bodies = calls.filter((call) => ['put', 'part'].includes(call.name))
      expect(bodies.map(checksumsOf)).toEqual([[header], [header], [header]])
      expect(last('create').headers['x-amz-checksum-algorithm']).toBe(algorithm)
      expect(last('part').headers.expect).toBeUndefined()
      expect(await store.head(name, 'small')).toMatchObject({ checksums })
    })

    test("the app's own calls on the client stay as they were", async () => {
      const stub = await stubbedS3({ client })
      await put(stub.store, object(), 'hello')
      await stub.client.putObject({ Bucket: bucket, Key: 'own', Body: 'hello' })
      const { headers } = stub.last('put')
      expect('x-amz-checksum-crc32' in headers).toBe(setting === 'WHEN_SUPPORTED')
      expect(headers['x-amz-content-sha256']).toMatch(/^[\da-f]{64}$/)
    })
  })

  test('the stored format', async () => {
    const { store, last } = await stubbedS3()
    const properties = {
      acl: 'public-read',
      contentDisposition: 'attachment; filename="é.txt"',
      metadata: { user_id: '42', name: 'Zoë', 's3-post': 'mine' },
      tags: { a: 'b c' },
      checksums: { crc32: 'NhCmhg==' },
      encryption: { method: 'aws:kms', context: { app: 'x' } },
    }
    await put(store, object(properties), 'hello')
    expect(last('put').headers).toMatchObject({
      'content-disposition': `attachment; filename="_.txt"; filename*=UTF-8''%C3%A9.txt`,
      'x-amz-tagging': 'a=b%20c',
      'x-amz-meta-user_id': '42',
      'x-amz-meta-name': '=?UTF-8?Q?Zo=C3=AB?=',
      'x-amz-meta-s3-post':
        '{"acl":"public-read","checksums":{"crc32":"NhCmhg=="},"context":{"app":"x"},' +
        '"headers":{"content-disposition":"attachment; filename=\\"\\u00e9.txt\\""},' +
        '"metadata":{"s3-post":"mine"},"names":["user_id"],"tagged":true}',
    })
    expect(await store.head(bucket, 'file.txt')).toMatchObject(properties)
  })

  test.each([
    ['Wed, 21 Oct 2015 07:28:00 GMT', 'Wed, 21 Oct 2015 07:28:00 GMT'],
    ['21 Oct 2015 07:28:00 UTC', 'Wed, 21 Oct 2015 07:28:00 GMT'],
    ['3600', 'Thu, 01 Jan 1970 00:00:00 GMT'],
    ['never GMT', 'Thu, 01 Jan 1970 00:00:00 GMT'],
    ['', undefined],
  ])('Expires %j', async (expires, sent) => {
    const { store, last } = await stubbedS3()
    await put(store, object({ expires }), 'hello')
    expect(last('put').headers.expires).toBe(sent)
    expect(await store.head(bucket, 'file.txt')).toMatchObject({ expires })
  })

  test.each(SIZES)('If-None-Match decides for a %s file', async (_, bytes) => {
    const on = { head: () => errorAnswer(404, 'NoSuchKey') }
    const { store, uploads } = await stubbedS3({ on })
    await put(store, object(), 'first', { ifAbsent: true })
    await expect(put(store, object(), bytes, { ifAbsent: true })).rejects.toMatchObject({
      code: 'PreconditionFailed',
    })
    expect(String(await read(store, bucket, 'file.txt'))).toBe('first')
    expect(uploads.size).toBe(0)
  })

  test('checksums that a large object could not keep fail its commit', async () => {
    const { store, objects, uploads } = await stubbedS3()
    const checksums = { crc32: 'NhCmhg==' }
    await expect(put(store, object(), large, { checksums })).rejects.toThrow('checksums')
    expect([objects.size, uploads.size]).toEqual([0, 0])
  })
})

describe('what the service reports', () => {
  test.each(SIZES)('version and expiration of a %s file', async (_, bytes) => {
    const expiration = 'expiry-date="Fri, 23 Dec 2050 00:00:00 GMT", rule-id="old"'
    const headers = { 'x-amz-version-id': 'v1', 'x-amz-expiration': expiration }
    const add = adding(headers)
    const { store } = await stubbedS3({ on: { put: add, complete: add, head: add } })
    const { post, head } = await endpoint({ store })
    expect(await post(sign(), bytes)).toMatchObject({ status: 204, headers })
    expect(await head()).toMatchObject({ versionId: 'v1', expiration })
  })

  describe.each(SIZES)('encryption of a %s file', (_, bytes, first) => {
    test.each([
      { method: 'AES256' },
      { method: 'aws:kms', kmsKeyId: 'alias/a', context: { clé: 'é' }, bucketKeyEnabled: true },
      { method: 'aws:kms:dsse', kmsKeyId: 'alias/a' },
    ])('$method', async (encryption) => {
      const { store, last } = await stubbedS3()
      expect((await put(store, object({ encryption }), bytes)).encryption).toEqual(encryption)
      expect((await store.head(bucket, 'file.txt')).encryption).toEqual(encryption)
      const context = last(first).headers[`${SSE}-context`]
      expect(context && JSON.parse(Buffer.from(context, 'base64'))).toEqual(encryption.context)
    })
  })

  test('encryption that it does not confirm is not reported', async () => {
    const warnings = collectWarnings()
    const { store } = await stubbedS3({ on: { put: async (call) => (await call.run(), {}) } })
    const { post } = await endpoint({ store })
    for (let round = 0; round < 2; round++) {
      const { status, headers } = await post(sign({ fields: { [SSE]: 'AES256' } }))
      expect([status, headers[SSE]]).toEqual([204, undefined])
    }
    expect(warnings.filter((text) => text.includes('did not confirm'))).toHaveLength(1)
  })

  test.each(SIZES)('a customer key that it ignores refuses a %s file', async (_, bytes) => {
    const create = async (call) => ({ ...(await call.run()), headers: {} })
    const { store, objects, uploads } = await stubbedS3({ on: { create } })
    const keyed = object({ encryption: { method: 'customerKey' }, customerKey: newCustomerKey() })
    await expect(put(store, keyed, bytes)).rejects.toMatchObject({ code: 'InvalidArgument' })
    expect([objects.size, uploads.size]).toEqual([0, 0])
  })

  test.each(['head', 'get'])("%s with AWS's refusals of a customer key", async (method) => {
    const { store } = await stubbedS3()
    const customerKey = newCustomerKey()
    await put(store, object({ encryption: { method: 'customerKey' }, customerKey }), 'hello')
    await put(store, newObject(bucket, 'plain'), 'hello')
    const refusal = (...rest) => store[method](bucket, ...rest).catch(({ code }) => code)
    expect(await refusal('file.txt')).toBe('InvalidRequest')
    expect(await refusal('file.txt', { customerKey: newCustomerKey() })).toBe('AccessDenied')
    expect(await refusal('plain', { customerKey })).toBe('InvalidRequest')
  })

  test.each(['head', 'get'])(
    '%s refuses a needless customer key that it ignores',
    async (method) => {
      const ignoreKey = ({ headers }) => void delete headers[`${SSE}-customer-key`]
      const { store } = await stubbedS3({ on: { head: ignoreKey, get: ignoreKey } })
      await put(store, newObject(bucket, 'plain'), 'hello')
      const reading = store[method](bucket, 'plain', { customerKey: newCustomerKey() })
      await expect(reading).rejects.toMatchObject({ code: 'InvalidRequest' })
    },
  )

  test.each(['not JSON', 'null', '{"acl":"all","names":7,"headers":{"expires":1},"later":1}'])(
    "another tool's entry %j leaves the object private",
    async (record) => {
      const { store, objects } = await stubbedS3()
      const headers = { 'x-amz-meta-s3-post': record, expires: 'soon' }
      objects.set('/photos/a', { headers, bytes: Buffer.from('hello'), etag: '"abc"' })
      const info = await store.head(bucket, 'a')
      expect(info).toMatchObject({ acl: 'private', size: 5, etag: 'abc', expires: 'soon' })
      expect(info.metadata).toEqual({})
    },
  )
})

describe('memory', () => {
  test('the body waits while four parts are in flight, and reused buffers keep their bytes', async () => {
    const parts = gate()
    const { store, objects, names } = await stubbedS3({ on: { part: () => parts.wait() } })
    const hash = createHash('md5')
    let given = 0
    const body = new Readable({
      read() {
        if (given === 50 * 2 ** 20) return void this.push(null)
        const chunk = Buffer.alloc(2 ** 18, `chunk ${(given += 2 ** 18)}`)
        hash.update(chunk)
        this.push(chunk)
      },
    })
    const staging = store.stage(object(), body, { signal: new AbortController().signal })
    await vi.waitFor(() => expect(names()).toHaveLength(5), 10_000)
    expect(given).toBeLessThan(5 * PART_SIZE)
    parts.open()
    const staged = await staging
    const digest = hash.digest('hex')
    await staged.commit({ size: given, md5: digest, checksums: {} })
    expect(md5(objects.get('/photos/file.txt').bytes)).toBe(digest)
  })

  test('a small file takes a small buffer', () => {
    const cutter = new PartCutter()
    for (let count = 0; count < 64; count++) cutter.add(Buffer.alloc(1000, count))
    const last = cutter.finish()
    expect([last.length, last[0], last.at(-1)]).toEqual([64_000, 0, 63])
    expect(last.buffer.byteLength).toBeLessThan(128_000)
  })

  test('10,000 parts hold 634 GiB, and there is no further one', () => {
    const sizes = Array.from({ length: 10_000 }, (_, index) => partSize(index + 1))
    expect(new Set(sizes.slice(0, 4000))).toEqual(new Set([PART_SIZE]))
    expect(Math.floor(sizes.reduce((sum, size) => sum + size) / 2 ** 30)).toBe(634)
    expect(() => partSize(10_001)).toThrow(expect.objectContaining({ code: 'EntityTooLarge' }))
  })
})
