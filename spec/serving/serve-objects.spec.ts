import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import express from 'express'
import { expect, test, vi } from 'vitest'
import { memoryStore, S3Error, serveObjects } from '../../lib/index.ts'
import { CANNED_ACLS } from '../../lib/protocol/object/object.ts'
import { bucket } from '../support/endpoint.ts'
import { begin, get, listen } from '../support/http.ts'
import { serving } from '../support/serving.ts'
import { md5, newObject, put } from '../support/store-contract.ts'

const etag = `"${md5('0123456789')}"`
const PAST = 'Sat, 01 Jan 2000 00:00:00 GMT'
const FUTURE = 'Fri, 01 Jan 2100 00:00:00 GMT'

async function serve(properties, { wrap = () => ({}), content = '0123456789', ...options } = {}) {
  const store = memoryStore()
  const errors = []
  await put(store, newObject(bucket, 'a/b', { acl: 'public-read', ...properties }), content)
  const handler = serveObjects({
    store: { ...store, ...wrap(store) },
    bucket,
    onError: (error) => errors.push(error),
    ...options,
  })
  const origin = await listen(express().use('/photos', handler, (req, res) => res.send('app')))
  return { base: `${origin}/photos`, url: `${origin}/photos/a%2Fb`, errors }
}

test('serves the stored headers and metadata, in a sandbox', async () => {
  const { url, base } = await serve({
    contentType: 'text/html',
    cacheControl: 'max-age=60, é—',
    contentDisposition: 'attachment; filename="é 履.txt"',
    expires: FUTURE,
    storageClass: 'GLACIER',
    websiteRedirectLocation: '/é',
    metadata: { plain: 'a b', name: 'Zoë Z', lines: 'a\r\nb', encoded: '=?UTF-8?Q?a?=' },
    tags: { a: 'b' },
    checksums: { crc32: 'poTHxg==' },
  })
  const expected = {
    etag,
    'content-length': '10',
    'content-type': 'text/html',
    'content-disposition': `attachment; filename="_ _.txt"; filename*=UTF-8''%C3%A9%20%E5%B1%A5.txt`,
    'cache-control': 'max-age=60, é',
    expires: FUTURE,
    'x-amz-storage-class': 'GLACIER',
    'x-amz-website-redirect-location': '/%C3%A9',
    'x-amz-meta-plain': 'a b',
    'x-amz-meta-name': '=?UTF-8?Q?Zo=C3=AB_Z?=',
    'x-amz-meta-lines': '=?UTF-8?B?YQ0KYg==?=',
    'x-amz-meta-encoded': '=?UTF-8?Q?a?=',
    'x-amz-tagging-count': '1',
    'x-amz-checksum-crc32': 'poTHxg==',
    'x-content-type-options': 'nosniff',
    'content-security-policy': expect.stringMatching(/^sandbox; default-src 'none'/),
  }
  const mode = { 'x-amz-checksum-mode': 'ENABLED' }
  expect(await get(url, mode)).toMatchObject({ status: 200, text: '0123456789', headers: expected })
  expect(await get(`${base}/a/b?v=1`, mode, 'HEAD')).toMatchObject({
    status: 200,
    text: '',
    headers: expected,
  })
})

test.each([
  [{ Range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
  [{ Range: 'bytes=7-' }, 206, '789', 'bytes 7-9/10'],
  [{ Range: 'bytes=-2' }, 206, '89', 'bytes 8-9/10'],
  [{ Range: 'bytes=-99' }, 206, '0123456789', 'bytes 0-9/10'],
  [{ Range: 'bytes=9-99' }, 206, '9', 'bytes 9-9/10'],
  [{ Range: 'bytes=10-' }, 416, 'InvalidRange', 'bytes */10'],
  [{ Range: 'bytes=-0' }, 416, 'InvalidRange', 'bytes */10'],
  [{ Range: 'bytes=4-2' }, 200, '0123456789'],
  [{ Range: 'bytes=0-1,3-4' }, 200, '0123456789'],
  [{ Range: 'bytes=0-0', 'If-Range': etag }, 206, '0', 'bytes 0-0/10'],
  [{ Range: 'bytes=0-0', 'If-Range': '"old"' }, 200, '0123456789'],
  [{ Range: 'bytes=0-0', 'If-Range': PAST }, 200, '0123456789'],
  [{ 'If-None-Match': `"x", W/${etag}` }, 304, ''],
  [{ 'If-None-Match': '"x"', 'If-Modified-Since': FUTURE }, 200, '0123456789'],
  [{ 'If-Modified-Since': FUTURE }, 304, ''],
  [{ 'If-Modified-Since': PAST }, 200, '0123456789'],
  [{ 'If-Match': '"x"' }, 412, 'PreconditionFailed'],
  [{ 'If-Match': `W/${etag}` }, 412, 'PreconditionFailed'],
  [{ 'If-Match': etag, 'If-Unmodified-Since': PAST }, 200, '0123456789'],
  [{ 'If-Unmodified-Since': PAST }, 412, 'PreconditionFailed'],
])('%j is a %i', async (sent, status, body, range = undefined) => {
  const response = await get((await serve()).url, sent)
  expect([
    response.status,
    response.error?.Code ?? response.text,
    response.headers['content-range'],
  ]).toEqual([status, body, range])
})

test('Last-Modified matches its own object, although it drops the milliseconds', async () => {
  const lastModified = new Date(Date.parse(PAST) + 500)
  const dated =
    (read) =>
    async (...args) => ({ ...(await read(...args)), lastModified })
  const wrap = (store) => ({ head: dated(store.head), get: dated(store.get) })
  const { url } = await serve({}, { wrap })
  expect((await get(url)).headers['last-modified']).toBe(PAST)
  expect((await get(url, { 'If-Modified-Since': PAST })).status).toBe(304)
  expect((await get(url, { 'If-Unmodified-Since': PAST })).status).toBe(200)
  expect((await get(url, { 'If-Range': PAST, Range: 'bytes=0-0' })).status).toBe(206)
})

test("a range comes without the whole object's checksum", async () => {
  const { url } = await serve({ checksums: { crc32: 'poTHxg==' } })
  const { status, headers } = await get(url, {
    'x-amz-checksum-mode': 'ENABLED',
    Range: 'bytes=1-',
  })
  expect([status, headers['x-amz-checksum-crc32']]).toEqual([206, undefined])
})

test('metadata whose name no header can have is left out', async () => {
  const { status, headers } = await get((await serve({ metadata: { 'a b': '1', c: '2' } })).url)
  expect([status, headers['x-amz-meta-c']]).toEqual([200, '2'])
})

test('a stranger may read under two ACLs only', async () => {
  const readable = []
  for (const acl of CANNED_ACLS) {
    if ((await get((await serve({ acl })).url)).status === 200) readable.push(acl)
  }
  expect(readable).toEqual(['public-read', 'public-read-write'])
})

test.each([undefined, null, 0, ''])('an authorize that gives %j refuses', async (verdict) => {
  const { url } = await serve({}, { authorize: async () => verdict })
  expect((await get(url)).error?.Code).toBe('AccessDenied')
})

test.each([
  ['by default', undefined],
  ['with authorize', () => false],
])('a private object and a missing one look the same %s', async (_, authorize) => {
  const { url } = await serve({ acl: 'authenticated-read' }, { authorize })
  const [hidden, missing] = await Promise.all(
    [url, `${url}x`].map((address) => get(address, { Range: 'bytes=99-' })),
  )
  for (const { status, error, headers } of [hidden, missing]) {
    expect([status, error.Code, Object.keys(error).length]).toEqual([403, 'AccessDenied', 4])
    expect(Object.keys(headers)).toEqual(Object.keys(missing.headers))
  }
})

test.each([
  { 'If-Match': '"x"' },
  { 'If-Unmodified-Since': PAST },
  { 'If-None-Match': etag },
  { 'If-Modified-Since': FUTURE },
])('%j tells a stranger nothing about a private object', async (condition) => {
  const { url } = await serve({ acl: 'private' })
  for (const method of ['GET', 'HEAD']) {
    const { status, headers } = await get(url, condition, method)
    expect([status, headers.etag]).toEqual([403, undefined])
  }
})

test('authorize replaces the rule, and what it lets through stays out of shared caches', async () => {
  const authorize = async (object, req) => object.metadata.owner === req.headers['x-user']
  const metadata = { owner: '7' }
  expect((await get((await serve({ metadata }, { authorize })).url)).status).toBe(403)
  const { url } = await serve(
    { metadata, acl: 'private', cacheControl: 'public, max-age=9' },
    { authorize },
  )
  expect(await get(url, { 'x-user': '7' })).toMatchObject({
    status: 200,
    headers: { 'cache-control': 'private, max-age=9' },
  })
})

test('an object that turns private between the look and the read is not served', async () => {
  const wrap = (store) => ({
    get: async (...args) => (
      await put(store, newObject(bucket, 'a/b'), 'secret'),
      store.get(...args)
    ),
  })
  expect((await get((await serve({}, { wrap })).url)).status).toBe(403)
})

test('passes on the bare path and other methods, and refuses bad paths', async () => {
  const { base, url } = await serve()
  expect([(await get(base)).text, (await get(url, {}, 'DELETE')).text]).toEqual(['app', 'app'])
  expect((await get(`${base}/%E9`)).error.Code).toBe('InvalidURI')
  expect((await get(`${base}/x%2F..%2Fa%2Fb`)).error.Code).toBe('InvalidArgument')
})

test.each([0, 3_000_000])('serves %i bytes', async (size) => {
  const content = randomBytes(size)
  expect(md5((await get((await serve({}, { content })).url)).body)).toBe(md5(content))
})

const withBody = (body) => (store) => ({
  get: async (...args) => ({ ...(await store.get(...args)), body }),
})

test('a read that fails at once is a 500, and one that fails after its last byte never completes', async () => {
  const failingAfter = (...chunks) =>
    Readable.from(
      (async function* () {
        yield* chunks.map((chunk) => Buffer.from(chunk))
        throw new Error('damaged')
      })(),
    )
  const early = await serve({}, { wrap: withBody(failingAfter()) })
  expect((await get(early.url)).error.Code).toBe('InternalError')
  const late = await serve({}, { wrap: withBody(failingAfter('01234', '56789')) })
  await expect(get(late.url)).rejects.toThrow()
  expect([...early.errors, ...late.errors].map(({ message }) => message)).toEqual([
    'damaged',
    'damaged',
  ])
})

test("a store's own refusal of a read is shown, but only to who may read", async () => {
  const archived = new S3Error('InvalidObjectState', { status: 403 })
  const wrap = () => ({ get: () => Promise.reject(archived) })
  expect((await get((await serve({}, { wrap })).url)).error.Code).toBe('InvalidObjectState')
  const hidden = await serve({ acl: 'private' }, { wrap })
  expect((await get(hidden.url)).error.Code).toBe('AccessDenied')
})

test.each([
  [new Error('down'), 'InternalError'],
  [new S3Error('NoSuchBucket'), 'NoSuchBucket'],
  [new S3Error('InvalidRequest'), 'AccessDenied'],
])('a look-up that fails with %s is %s to a stranger', async (error, code) => {
  const fail = () => Promise.reject(error)
  const { url } = await serve({}, { wrap: () => ({ head: fail, get: fail }) })
  expect((await get(url)).error.Code).toBe(code)
})

test("a reader who leaves closes the store's stream", async () => {
  const body = new Readable({ read: () => body.push(Buffer.alloc(65_536)) })
  const { url, errors } = await serve(
    {},
    { wrap: withBody(body), content: Buffer.alloc(50_000_000) },
  )
  const { req } = begin(url, { method: 'GET' })
  req.on('response', () => req.destroy()).end()
  await vi.waitFor(() => expect(body.destroyed).toBe(true), 10_000)
  expect(errors).toEqual([])
})

test.each([
  ['an error', new Error('No'), 403],
  ['no rows', [], 403],
  ['a row', [{ id: 1 }], 200],
])('when authorize gives %s, the answer is as it means', async (_, answer, status) => {
  const app = await serving({ authorize: async () => answer })
  expect((await get(await app.add('a'))).status).toBe(status)
})

test.each(['.s3-post-parts/1-a/00001', '/.S3-Post-Parts/a', '\\.s3-post-parts\\a'])(
  'the part %s is never served',
  async (key) => {
    const app = await serving({ authorize: () => true })
    const plain = await get(await app.add(key))
    const linked = await get(app.link(key))
    expect({ plain: plain.status, linked: linked.status }).toEqual({ plain: 403, linked: 404 })
  },
)
