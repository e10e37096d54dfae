import { createHash, randomBytes, randomUUID } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import request from 'supertest'
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest'
import { serveObjects } from '../../lib/index.ts'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { PART_SIZE } from '../../lib/stores/s3/part-cutter.ts'
import { postFile } from '../../lib/testing/index.ts'
import { bucket, endpoint, sign } from '../support/endpoint.ts'
import { begin, get, post } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { startScript } from '../support/process.ts'
import { s3Client } from '../support/s3-client.ts'
import { customerKeyFields, kmsFields, newCustomerKey, SSE, tagging } from '../support/s3-fields.ts'
import { collectWarnings } from '../support/spies.ts'
import { md5, newObject, put, stage } from '../support/store-contract.ts'
import { startCeph } from './ceph.ts'
import { serviceTests } from './s3-service-tests.ts'

const Bucket = 'at-the-service'
const small = randomBytes(100_000)
const large = randomBytes(PART_SIZE + 100_000)
let ceph, client, store

beforeAll(async () => {
  ceph = await startCeph()
  client = s3Client(ceph)
  store = s3Store({ client, buckets: { [bucket]: Bucket } })
  await client.createBucket({ Bucket })
})

afterAll(async () => {
  client?.destroy()
  await ceph?.stop()
})

const openUploads = async () => (await client.listMultipartUploads({ Bucket })).Uploads ?? []
const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 })

async function readBack(Key, more) {
  try {
    return await buffer((await client.getObject({ Bucket, Key, ...more })).Body)
  } catch (error) {
    if (error.name === 'NoSuchKey') return undefined
    throw error
  }
}

/** An app on Ceph, with a key of its own for the test. */
async function app(options) {
  const key = randomUUID()
  const after = (routes) => routes.use('/photos', serveObjects({ store, bucket }))
  const { url, errors } = await endpoint({ store, ...options }, { after })
  const upload = (content, fields, conditions) =>
    post(url, sign({ key, fields, conditions }), content)
  return { url, key, errors, upload, head: () => client.headObject({ Bucket, Key: key }) }
}

serviceTests('Ceph', () => ({ server: ceph, client, Bucket }), { kms: 'encrypts' })

describe('s3Store on Ceph', () => {
  afterEach(() => eventually(async () => expect(await openUploads()).toEqual([])))

  test.each([
    [0, ''],
    [1, ''],
    [PART_SIZE, ''],
    [PART_SIZE + 1, '-2'],
    [8 * PART_SIZE, '-8'],
  ])('%i bytes arrive intact, with the ETag of later reads', async (size, parts) => {
    const { key, upload, head } = await app()
    const bytes = randomBytes(size)
    const { status, headers } = await upload(bytes)
    expect(status).toBe(204)
    expect(headers.etag).toBe((await head()).ETag)
    expect(headers.etag.slice(33, -1)).toBe(parts)
    expect(md5(await readBack(key))).toBe(md5(bytes))
  })

  describe('a 30 MB upload that fails late leaves the earlier object', () => {
    const bytes = randomBytes(30_000_000)
    const wrong = { 'x-amz-checksum-sha256': createHash('sha256').digest('base64') }

    test.each([
      ['EntityTooLarge', {}, [['content-length-range', 0, bytes.length - 1]]],
      ['EntityTooSmall', {}, [['content-length-range', bytes.length + 1, 1e9]]],
      ['BadDigest', wrong, undefined],
    ])('%s', async (code, fields, conditions) => {
      const { key, upload, errors } = await app()
      await upload('earlier')
      expect((await upload(bytes, fields, conditions)).error.Code).toBe(code)
      await eventually(async () => expect(await openUploads()).toEqual([]))
      expect(String(await readBack(key))).toBe('earlier')
      expect(errors).toEqual([])
    })

    test('the client leaves', async () => {
      const { url, key, upload, errors } = await app()
      await upload('earlier')
      const { req } = begin(url)
      req.write(aroundFile(sign({ key })).head)
      await new Promise((resolve) => req.write(bytes, resolve))
      await eventually(async () => expect(await openUploads()).toHaveLength(1))
      req.destroy()
      await eventually(async () => expect(await openUploads()).toEqual([]))
      expect(String(await readBack(key))).toBe('earlier')
      expect(errors).toEqual([])
    })
  })

  describe.each([
    ['small', small],
    ['large', large],
  ])('a %s file', (_, bytes) => {
    test('keeps its storage class, tags, checksum, acl and metadata', async () => {
      const { key, upload, head } = await app()
      const sha256 = createHash('sha256').update(bytes).digest('base64')
      const { status, headers } = await upload(bytes, {
        acl: 'public-read',
        tagging: tagging('clé', 'a b+c'),
        'x-amz-storage-class': 'STANDARD_IA',
        'x-amz-checksum-sha256': sha256,
        'x-amz-meta-name': 'Zoë',
      })
      expect([status, headers['x-amz-checksum-sha256']]).toEqual([204, sha256])
      expect(await head()).toMatchObject({ StorageClass: 'STANDARD_IA', ETag: headers.etag })
      const { TagSet } = await client.getObjectTagging({ Bucket, Key: key })
      expect(TagSet).toEqual([{ Key: 'clé', Value: 'a b+c' }])
      expect((await get(`${ceph.endpoint}/${Bucket}/${key}`, {}, 'HEAD')).status).toBe(200)
      expect(await store.head(bucket, key)).toMatchObject({
        acl: 'public-read',
        tags: { clé: 'a b+c' },
        checksums: { sha256 },
        metadata: { name: 'Zoë' },
      })
    })

    test.each([
      ['InvalidArgument', { 'x-amz-storage-class': 'GLACIER' }],
      ['InvalidArgument', { acl: 'aws-exec-read' }],
      ['InvalidArgument', { ...kmsFields('test-key'), [SSE]: 'aws:kms:dsse' }],
      ['KMS.NotFoundException', kmsFields('no-such-key')],
    ])('gets a 400 %s for %j', async (code, fields) => {
      const { key, upload, errors } = await app()
      expect(await upload(bytes, fields)).toMatchObject({ status: 400, error: { Code: code } })
      expect([await readBack(key), errors]).toEqual([undefined, []])
    })

    test('is encrypted under a KMS key', async () => {
      const { key, upload, head } = await app()
      const fields = kmsFields('test-key')
      const { status, headers } = await upload(bytes, fields)
      expect({ status, headers }).toMatchObject({ status: 204, headers: fields })
      expect(await head()).toMatchObject({ SSEKMSKeyId: 'test-key', ETag: headers.etag })
      expect(md5(await readBack(key))).toBe(md5(bytes))
    })

    test('is not said to have the AES256 that Ceph ignores', async () => {
      collectWarnings()
      const { upload } = await app()
      const { status, headers } = await upload(bytes, { [SSE]: 'AES256' })
      expect([status, headers[SSE]]).toEqual([204, undefined])
    })

    test('needs its customer key to be read', async () => {
      const { key, upload } = await app()
      const customerKey = newCustomerKey()
      const sent = customerKeyFields(customerKey)
      const fields = { ...sent, acl: 'public-read', tagging: tagging('a', 'b') }
      const { headers } = await upload(bytes, fields)
      expect(headers[`${SSE}-customer-key-md5`]).toBe(sent[`${SSE}-customer-key-md5`])
      const withKey = { SSECustomerAlgorithm: 'AES256', SSECustomerKey: customerKey }
      expect(md5(await readBack(key, withKey))).toBe(md5(bytes))
      const served = await get(headers.location, sent)
      expect(served.headers).toMatchObject({ etag: headers.etag, 'x-amz-tagging-count': '1' })
      expect(md5(served.body)).toBe(md5(bytes))
      expect((await get(headers.location)).status).toBe(403)
      for (const method of ['head', 'get']) {
        const refusal = (options) => store[method](bucket, key, options).catch(({ code }) => code)
        expect(await refusal()).toBe('InvalidRequest')
        expect(await refusal({ customerKey: newCustomerKey() })).toBe('AccessDenied')
      }
    })

    test('does not overwrite a key that exists, or one that appears meanwhile', async () => {
      const { key, upload } = await app({ overwrite: false })
      const late = await stage(store, newObject(bucket, key), bytes)
      expect((await upload(bytes, customerKeyFields(newCustomerKey()))).status).toBe(204)
      expect((await upload(bytes)).error.Code).toBe('PreconditionFailed')
      await expect(late.commit({ ifAbsent: true })).rejects.toMatchObject({ status: 412 })
      await expect(store.head(bucket, key)).rejects.toMatchObject({ code: 'InvalidRequest' })
    })

    test('is served from its Location, under its acl', async () => {
      const { upload } = await app()
      const fields = { acl: 'public-read', 'Content-Disposition': 'inline; filename="é.txt"' }
      const { location, etag } = (await upload(bytes, fields)).headers
      const whole = await get(location)
      expect(md5(whole.body)).toBe(md5(bytes))
      expect(whole.headers['content-disposition']).toContain("filename*=UTF-8''%C3%A9.txt")
      expect(whole.headers['x-amz-meta-s3-post']).toBeUndefined()
      const range = await get(location, { Range: 'bytes=10-19' })
      expect(range.headers['content-range']).toBe(`bytes 10-19/${bytes.length}`)
      expect(range.body).toEqual(bytes.subarray(10, 20))
      expect((await get(location, { 'If-None-Match': etag })).status).toBe(304)
      await upload('private now')
      expect((await get(location)).status).toBe(403)
    })

    test('has a version in a versioned bucket', async () => {
      const versioned = { Bucket: `versioned-${bytes.length}` }
      await client.createBucket(versioned)
      await client.putBucketVersioning({
        ...versioned,
        VersioningConfiguration: { Status: 'Enabled' },
      })
      const direct = s3Store({ client })
      const object = newObject(versioned.Bucket, 'a', { tags: { a: 'b' } })
      const { versionId } = await put(direct, object, bytes)
      const { VersionId } = await client.headObject({ ...versioned, Key: 'a' })
      expect(versionId).toMatch(/./)
      expect(versionId).toBe(VersionId)
      expect(await direct.head(object.bucket, 'a')).toMatchObject({ versionId, tags: object.tags })
    })
  })

  test.each([
    { 's3-post': '{"acl":"public-read"}' },
    { s3_post: '{"acl":"public-read"}' },
    { a_b: '1', 'a-b': '2', 'c-d': '3', c_d: '4' },
    { spaces: 'a  b', padded: ' a  b ' },
  ])('metadata %j comes back as it is, and grants nothing', async (metadata) => {
    const key = randomUUID()
    await put(store, newObject(bucket, key, { metadata }), 'hello')
    const info = await store.head(bucket, key)
    expect([info.acl, info.metadata]).toEqual(['private', metadata])
  })

  test('header values that the SDK cannot send come back as they are', async () => {
    const properties = {
      contentType: 'text/plain; name="é"',
      cacheControl: ' max-age=1,\tpublic',
      contentDisposition: '',
      contentEncoding: 'aws-chunked',
      expires: '0',
      websiteRedirectLocation: '/日本 語',
    }
    await put(store, newObject(bucket, 'headers', properties), 'hello')
    expect(await store.head(bucket, 'headers')).toMatchObject(properties)
  })

  test('an empty file can have a customer key', async () => {
    const { key, upload } = await app()
    const SSECustomerKey = newCustomerKey()
    expect((await upload('', customerKeyFields(SSECustomerKey))).status).toBe(204)
    expect(await readBack(key, { SSECustomerAlgorithm: 'AES256', SSECustomerKey })).toHaveLength(0)
  })

  test("another tool's object is private, and takes no customer key", async () => {
    const written = { Body: 'hello', ACL: 'public-read', Metadata: { a: 'b' }, Tagging: 'c=d' }
    await client.putObject({ Bucket, Key: 'foreign', ...written })
    expect(await store.head(bucket, 'foreign')).toMatchObject({
      acl: 'private',
      size: 5,
      etag: md5('hello'),
      metadata: { a: 'b' },
      tags: { c: 'd' },
    })
    for (const method of ['head', 'get']) {
      const reading = store[method](bucket, 'foreign', { customerKey: newCustomerKey() })
      await expect(reading).rejects.toMatchObject({ code: 'InvalidRequest' })
    }
  })

  describe('for an account that may not list', () => {
    async function denying(...Action) {
      const name = randomUUID()
      await client.createBucket({ Bucket: name })
      await client.putObject({ Bucket: name, Key: 'taken', Body: 'earlier' })
      const Resource = [`arn:aws:s3:::${name}`, `arn:aws:s3:::${name}/*`]
      const Statement = [{ Effect: 'Deny', Principal: { AWS: ['*'] }, Action, Resource }]
      const Policy = JSON.stringify({ Version: '2012-10-17', Statement })
      await client.putBucketPolicy({ Bucket: name, Policy })
      return { name, limited: s3Store({ client }) }
    }

    test('overwrite: false works', async () => {
      collectWarnings()
      const { name, limited } = await denying('s3:ListBucket')
      await limited.put(name, 'new', large, { overwrite: false })
      const again = limited.put(name, 'taken', large, { overwrite: false })
      await expect(again).rejects.toMatchObject({ status: 412 })
    })

    test('or read, a large file replaces nothing', async () => {
      collectWarnings()
      const { name, limited } = await denying('s3:ListBucket', 's3:GetObject')
      const writing = limited.put(name, 'taken', large, { overwrite: false })
      await expect(writing).rejects.toMatchObject({ status: 500 })
      await client.deleteBucketPolicy({ Bucket: name })
      const { Contents } = await client.listObjectsV2({ Bucket: name })
      expect(Contents).toMatchObject([{ Key: 'taken', Size: 7 }])
    })
  })

  test('an object under a customer key can be moved', async () => {
    const options = { customerKey: newCustomerKey() }
    await store.put(bucket, 'keyed', large, options)
    await store.move(bucket, 'keyed', 'keyed-moved', options)
    const { body } = await store.get(bucket, 'keyed-moved', options)
    expect([md5(await buffer(body)), await readBack('keyed')]).toEqual([md5(large), undefined])
  })

  test('the example uploads a file and serves it back', async () => {
    const { url } = await startScript(new URL('../../examples/s3.ts', import.meta.url), {
      env: {
        SECRET_ACCESS_KEY: 'any secret',
        S3_ENDPOINT: ceph.endpoint,
        S3_REGION: ceph.region,
        S3_BUCKET: Bucket,
        S3_ACCESS_KEY_ID: ceph.credentials.accessKeyId,
        S3_SECRET_ACCESS_KEY: ceph.credentials.secretAccessKey,
      },
    })
    const { status, body } = await postFile(request(url), '/files', { file: large })
    expect(status).toBe(200)
    expect(md5((await get(body.url)).body)).toBe(md5(large))
    expect(md5(await readBack(body.key))).toBe(md5(large))
  })
})
