import { createHash, randomBytes } from 'node:crypto'
import { readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { RawAesKeyringNode, RawAesWrappingSuiteIdentifier } from '@aws-crypto/raw-aes-keyring-node'
import { describe, expect, test, vi } from 'vitest'
import { diskStore, serveObjects } from '../../../lib/index.ts'
import { encryptedStore } from '../../../lib/stores/encrypted/index.ts'
import vectors from '../../fixtures/signature-vectors.json' with { type: 'json' }
import {
  bucket,
  endpoint,
  filesIn,
  sign,
  stagedIn,
  temporaryDirectory,
} from '../../support/endpoint.ts'
import { begin, get } from '../../support/http.ts'
import { formBody } from '../../support/multipart.ts'
import { md5, newObject, put, read } from '../../support/store-contract.ts'

const SSE = 'x-amz-server-side-encryption'
const digest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest('base64')

const [ownKey, kmsKey, customerKey] = [randomBytes(32), randomBytes(32), randomBytes(32)]
const keys = [{ id: 'test-key', key: ownKey }]
const kmsKeyring = new RawAesKeyringNode({
  keyNamespace: 'test-kms',
  keyName: 'payroll',
  unencryptedMasterKey: new Uint8Array(kmsKey),
  wrappingSuite: RawAesWrappingSuiteIdentifier.AES256_GCM_IV12_TAG16_NO_PADDING,
})
const kms = async (id) => (id === 'payroll' || id === 'aws/s3' ? kmsKeyring : undefined)

const customerEcho = (key) => ({
  [`${SSE}-customer-algorithm`]: 'AES256',
  [`${SSE}-customer-key-md5`]: digest('md5', key),
})
const customerFields = (key) => ({
  ...customerEcho(key),
  [`${SSE}-customer-key`]: key.toString('base64'),
})
const encryptionHeaders = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith(SSE)))

async function open(options, encryption = { keys, kms }, directory = temporaryDirectory()) {
  const store = encryptedStore(diskStore({ directory, durable: false }), encryption)
  const readErrors = []
  const serve = serveObjects({ store, bucket, onError: (error) => readErrors.push(error) })
  const app = await endpoint({ store, ...options }, { after: (app) => app.use('/photos', serve) })
  return {
    ...app,
    directory,
    readErrors,
    file: join(directory, bucket, 'file.txt'),
    upload: (fields, content, conditions) =>
      app.post(sign({ fields: { acl: 'public-read', ...fields }, conditions }), content),
    fetch: (headers, method) => get(`${app.url}/file.txt`, headers, method),
  }
}

const text = Buffer.from('Attack at dawn, and bring the sandwiches. '.repeat(5000))
const payroll = { [SSE]: 'aws:kms', [`${SSE}-aws-kms-key-id`]: 'payroll' }
const withBucketKey = { ...payroll, [`${SSE}-bucket-key-enabled`]: 'true' }
const dsse = { ...payroll, [SSE]: 'aws:kms:dsse' }

describe.each([
  { name: 'nothing', fields: {}, echo: { [SSE]: 'AES256' } },
  { name: 'AES256', fields: { [SSE]: 'AES256' }, echo: { [SSE]: 'AES256' } },
  {
    name: 'aws:kms',
    fields: { [SSE]: 'aws:kms' },
    echo: { [SSE]: 'aws:kms', [`${SSE}-aws-kms-key-id`]: 'aws/s3' },
  },
  {
    name: 'aws:kms with every setting',
    fields: { ...withBucketKey, [`${SSE}-context`]: btoa('{"team":"a"}') },
    echo: withBucketKey,
  },
  { name: 'aws:kms:dsse', fields: dsse, echo: dsse },
  {
    name: 'a customer key',
    fields: customerFields(customerKey),
    echo: customerEcho(customerKey),
    needs: customerFields(customerKey),
  },
])('a form that asks for $name', ({ fields, echo, needs }) => {
  const sha256 = digest('sha256', text)
  const checksum = { 'x-amz-checksum-algorithm': 'SHA256', 'x-amz-checksum-sha256': sha256 }

  test('is echoed, and reads back whole and in ranges', async () => {
    const app = await open()
    const posted = await app.upload({ ...fields, ...checksum }, text)
    expect([posted.status, encryptionHeaders(posted)]).toEqual([204, echo])
    expect(posted.headers.etag === `"${md5(text)}"`).toBe(echo[SSE] === 'AES256')

    for (const method of ['GET', 'HEAD']) {
      const answer = await app.fetch({ ...needs, 'x-amz-checksum-mode': 'ENABLED' }, method)
      expect(encryptionHeaders(answer)).toEqual(echo)
      expect(answer.headers).toMatchObject({
        etag: posted.headers.etag,
        'content-length': String(text.length),
        'x-amz-checksum-sha256': sha256,
      })
      expect(md5(answer.body)).toBe(md5(method === 'GET' ? text : ''))
    }
    const part = await app.fetch({ ...needs, Range: 'bytes=65000-140000' })
    expect([part.status, md5(part.body)]).toEqual([206, md5(text.subarray(65_000, 140_001))])
  })

  test('leaves no plain text, digest or key in any file', async () => {
    const app = await open()
    await app.upload({ ...fields, ...checksum, 'x-amz-meta-owner': 'Mallory Smith' }, text)
    const digests = [digest('md5', text), sha256, digest('md5', customerKey)]
    const secrets = [
      ownKey,
      kmsKey,
      customerKey,
      ...digests.map((one) => Buffer.from(one, 'base64')),
    ]
      .flatMap((bytes) => [bytes, bytes.toString('hex'), bytes.toString('base64')])
      .concat('Attack at dawn', 'Mallory Smith')
    const files = filesIn(app.directory).map((path) => readFileSync(join(app.directory, path)))
    const [, record] = /"encryption-record":"(.+?)"/.exec(files.join())
    expect(statSync(app.file).size).toBeGreaterThan(text.length)
    for (const content of [...files, Buffer.from(record, 'base64')]) {
      expect(secrets.filter((secret) => content.includes(secret))).toEqual([])
    }
  })

  test('cannot be read once a byte has changed', async () => {
    const app = await open()
    await app.upload(fields, text)
    const bytes = readFileSync(app.file)
    bytes[2000] ^= 1
    writeFileSync(app.file, bytes)
    const { status, error } = await app.fetch(needs)
    // The record no longer fits the file, so nothing says that a stranger may know of it.
    expect([status, error.Code]).toEqual([403, 'AccessDenied'])
    expect(app.readErrors).toHaveLength(1)
  })
})

test('a change that the disk store cannot see breaks off the download', async () => {
  const app = await open()
  await app.upload({}, randomBytes(1_000_000))
  // The read files the record under this time, which can be set again exactly.
  utimesSync(app.file, 1000, 1000)
  expect((await app.fetch()).status).toBe(200)
  const bytes = readFileSync(app.file)
  bytes[900_000] ^= 1
  writeFileSync(app.file, bytes)
  utimesSync(app.file, 1000, 1000)
  expect((await app.fetch({}, 'HEAD')).status).toBe(200)
  await expect(app.fetch()).rejects.toThrow('aborted')
})

test('a plain file put in its place is not served', async () => {
  const app = await open()
  await app.upload({}, text)
  writeFileSync(app.file, 'planted')
  await expect(app.text()).rejects.toThrow('not written through encryptedStore')
})

test.each([
  [
    'a plain object from before',
    (plain) => plain.put(bucket, 'file.txt', 'old', { acl: 'public-read' }),
  ],
  [
    'an object with a damaged record',
    async (plain, app) => {
      await app.upload({}, 'old')
      const { checksums } = await plain.head(bucket, 'file.txt')
      const damaged = {
        ...checksums,
        'encryption-record': checksums['encryption-record'].slice(0, -8),
      }
      await put(
        plain,
        newObject(bucket, 'file.txt', { checksums: damaged }),
        readFileSync(app.file),
      )
    },
  ],
])('%s looks like a missing one, is not overwritten, and is reported', async (_, plant) => {
  const app = await open({ overwrite: false })
  const answer = async (...args) => {
    const { status, text } = await app.fetch(...args)
    return [status, text.replace(/<RequestId>.*?</, '')]
  }
  const reads = [[], [{ Range: 'bytes=0-1' }], [{}, 'HEAD']]
  const answers = () => Promise.all(reads.map((args) => answer(...args)))
  const missing = await answers()
  await plant(diskStore({ directory: app.directory }), app)
  const before = readFileSync(app.file)

  expect(await answers()).toEqual(missing)
  expect(missing.map(([status]) => status)).toEqual([403, 403, 403])
  expect((await app.upload({}, 'new')).status).toBe(412)
  expect(readFileSync(app.file)).toEqual(before)
  const cause = expect.objectContaining({
    message: expect.stringContaining('cannot read "photos/file.txt"'),
  })
  expect(app.readErrors).toEqual([cause, cause, cause])
  expect(app.errors).toEqual([cause])
})

test('without its customer key an object looks like a missing one, but is not overwritten', async () => {
  const app = await open({ overwrite: false })
  await app.upload(customerFields(customerKey), text)
  for (const headers of [{}, customerFields(randomBytes(32))]) {
    const { status, error } = await app.fetch(headers)
    expect([status, error.Code]).toEqual([403, 'AccessDenied'])
  }
  expect((await app.upload({}, 'other')).status).toBe(412)
})

test('after a rotation, earlier uploads are still served', async () => {
  const before = await open()
  await before.upload({}, text)
  const rotated = { keys: [{ id: 'newer', key: randomBytes(32) }, ...keys] }
  const after = await open({}, rotated, before.directory)
  expect(md5((await after.fetch()).body)).toBe(md5(text))
  await after.upload({}, 'newer text')
  expect([(await after.fetch()).text, (await before.fetch()).status]).toEqual(['newer text', 403])
  expect(before.readErrors.map(String)).toEqual([
    expect.stringContaining('no key with the id "newer"'),
  ])
})

describe('refusals', () => {
  test('an unknown KMS key', async () => {
    const app = await open()
    const { status, error } = await app.upload({ ...payroll, [`${SSE}-aws-kms-key-id`]: 'x' }, text)
    expect([status, error.Code, error.Message]).toEqual([
      400,
      'KMS.NotFoundException',
      "Invalid keyId 'x'",
    ])
    expect(await app.head()).toBeUndefined()
  })

  test('KMS on a store without the option', async () => {
    const { status, error } = await (await open({}, { keys })).upload(payroll, text)
    expect([status, error.Hint]).toEqual([400, expect.stringContaining('"kms" option')])
  })

  test('a context that names another key', async () => {
    const context = { [`${SSE}-context`]: btoa('{"express-s3-post:key":"other"}') }
    const { status, error } = await (await open()).upload({ ...payroll, ...context }, text)
    expect([status, error.Hint]).toEqual([400, expect.stringContaining('reserved')])
  })

  test('a key service that fails is a 500 whose cause goes only to onError', async () => {
    const app = await open({}, { keys, kms: () => Promise.reject(new Error('throttled')) })
    const answer = await app.upload(payroll, text)
    expect([answer.status, answer.text.includes('throttled')]).toEqual([500, false])
    expect(app.errors).toHaveLength(1)
  })
})

describe('a late failure leaves only the earlier object', () => {
  const large = randomBytes(3_000_000)

  async function afterFailure(fail) {
    const app = await open()
    await app.upload({}, 'earlier')
    const before = filesIn(app.directory)
    await fail(app)
    await vi.waitFor(() => expect(filesIn(app.directory)).toEqual(before), 20_000)
    expect([await app.text(), app.errors]).toEqual(['earlier', []])
  }

  test.each([
    ['EntityTooLarge', {}, [['content-length-range', 0, large.length - 1]]],
    ['EntityTooSmall', {}, [['content-length-range', large.length + 1, 10_000_000]]],
    ['BadDigest', { 'Content-MD5': digest('md5', 'other') }, undefined],
  ])('%s', (code, fields, conditions) =>
    afterFailure(async (app) => {
      expect((await app.upload({ ...dsse, ...fields }, large, conditions)).error.Code).toBe(code)
    }),
  )

  test('the client leaves', () =>
    afterFailure(async (app) => {
      const { req } = begin(app.url)
      req.write(formBody(sign(), large).subarray(0, -1000))
      await vi.waitFor(() => expect(stagedIn(app.directory)).toHaveLength(1), 20_000)
      req.destroy()
    }))
})

test("AWS's version 4 example form uploads", async () => {
  const { accessKeyId, secretAccessKey, policy, signature } = vectors.aws
  const app = await open({
    bucket: 'sigv4examplebucket',
    credentials: { accessKeyId, secretAccessKey },
    now: () => new Date('2015-12-29T12:00:00Z'),
  })
  const fields = {
    key: 'user/user1/${filename}',
    acl: 'public-read',
    success_action_redirect: 'http://sigv4examplebucket.s3.amazonaws.com/successful_upload.html',
    'Content-Type': 'image/jpeg',
    'x-amz-meta-uuid': '14365123651274',
    [SSE]: 'AES256',
    'X-Amz-Credential': `${accessKeyId}/20151229/us-east-1/s3/aws4_request`,
    'X-Amz-Algorithm': 'AWS4-HMAC-SHA256',
    'X-Amz-Date': '20151229T000000Z',
    'x-amz-meta-tag': '',
    Policy: policy,
    'X-Amz-Signature': signature,
  }
  const { status, headers } = await app.post(fields, 'image', { filename: 'cat.jpg' })
  expect([status, headers[SSE], headers.etag]).toEqual([303, 'AES256', `"${md5('image')}"`])
  expect(String(await read(app.store, 'sigv4examplebucket', 'user/user1/cat.jpg'))).toBe('image')
})
