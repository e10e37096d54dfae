import { randomBytes } from 'node:crypto'
import express from 'express'
import request from 'supertest'
import { describe, expect, test } from 'vitest'
import { memoryStore, s3Post, uploadRoute } from '../../../lib/index.ts'
import { encryptedStore } from '../../../lib/stores/encrypted/index.ts'
import { postFile } from '../../../lib/testing/index.ts'
import { bucket, credentials, sign } from '../../support/endpoint.ts'
import { EVERY_STORE } from '../../support/every-store.ts'
import { get, listen, post, send } from '../../support/http.ts'
import { PART, partsClient, partsRoute } from '../../support/parts.ts'
import { JSON_TYPE, PNG, route } from '../../support/route.ts'
import { customerKeyFields, newCustomerKey } from '../../support/s3-fields.ts'
import { stubbedS3 } from '../../support/s3-stub.ts'
import { moveClock, spiedStore } from '../../support/spies.ts'
import { keysIn, md5, read } from '../../support/store-contract.ts'

const bytes = randomBytes(2 * PART + 100)
const outcome = ({ status, error }) => `${status} ${error?.Reason}`
const keys = [{ id: 'one', key: randomBytes(32) }]

async function expectNothing(app) {
  const { uploads, errors } = app
  const stored = await keysIn(app.store, bucket)
  expect({ stored, uploads, errors }).toEqual({ stored: [], uploads: [], errors: [] })
}

describe.each(EVERY_STORE)('on %s', (_, makeStore) => {
  test('parts that two servers took become one object, as a single upload would', async () => {
    const options = {
      store: await makeStore(),
      fields: { 'Cache-Control': 'no-cache' },
      authorizeUpload: () => ({ key: 'a/${filename}', context: { user: 7 } }),
      afterUpload: ({ context, filename, object }) => [context, filename, object.size],
    }
    const [one, two] = [await partsRoute(options), await partsRoute(options)]
    const upload = await one.begin(bytes, { name: 'é.bin', type: 'video/x-own' })
    await upload.sendParts((part) => part !== 2)
    expect(await keysIn(one.store, bucket)).toEqual([])
    const resumed = two.resume(upload, bytes)
    expect((await resumed.parts()).json).toMatchObject({
      arrived: [1, 3],
      forms: [{ part: 2 }],
      next: null,
    })
    await resumed.sendParts()

    const { json, headers } = await upload.complete()
    expect(json).toMatchObject({
      key: 'a/${filename}',
      size: bytes.length,
      etag: md5(bytes),
      contentType: 'video/x-own',
      result: [{ user: 7 }, 'é.bin', bytes.length],
    })
    expect(headers.etag).toBe(`"${md5(bytes)}"`)
    const served = await get(json.url)
    expect(md5(served.body)).toBe(md5(bytes))
    expect(served.headers['cache-control']).toContain('no-cache')
    expect(await one.waiting()).toEqual(['end'])
    expect([...one.errors, ...one.refusals]).toEqual([])
  })
})

describe('a request for a form', () => {
  test.each([
    ['that does not ask for parts', { size: PART + 1 }],
    ['with no size', { parts: true }],
    ['for a file of one part', { size: PART, parts: true }],
  ])('%s gets the single form', async (_, file) => {
    const app = await partsRoute()
    const { json } = await app.upload({ name: 'a', ...file }, Buffer.alloc(file.size ?? 5))
    expect(json.size).toBe(file.size ?? 5)
  })

  test('whose grant holds a customer key gets the single form, and no hook sees the key', async () => {
    const customerKey = newCustomerKey()
    const store = encryptedStore(memoryStore(), { keys })
    const app = await partsRoute({ store, fields: customerKeyFields(customerKey) })
    const { json } = await app.upload({ name: 'a', size: bytes.length, parts: true }, bytes)
    expect(await read(store, bucket, json.key, { customerKey })).toEqual(bytes)
    const { fields, policy } = app.uploads[0]
    expect(JSON.stringify([[...fields], policy])).not.toContain(customerKey)
  })

  test('is refused at once for encryption that the store lacks', async () => {
    const app = await partsRoute({ fields: { 'x-amz-server-side-encryption': 'AES256' } })
    expect((await app.ask({ name: 'a', size: bytes.length, parts: true })).status).toBe(400)
  })

  test('on a route that is not resumable gets the single form, and the other paths pass on', async () => {
    const app = await route()
    expect((await app.ask({ name: 'a', size: 1e8, parts: true })).json.fields).toBeDefined()
    for (const endpoint of ['parts', 'complete', 'cancel']) {
      expect((await send(`${app.url}/${endpoint}`, '{}', JSON_TYPE)).status).toBe(404)
    }
  })
})

describe('forms for parts', () => {
  test('come for the first part alone, and then in batches', async () => {
    const upload = await (
      await partsRoute({ resumable: { partSize: 10 }, maxFileSize: 1000 })
    ).begin(randomBytes(500))
    expect((await upload.parts()).json).toMatchObject({
      arrived: [],
      forms: [{ part: 1 }],
      next: 2,
    })
    const { forms, next } = (await upload.parts(2)).json
    expect({ count: forms.length, next }).toEqual({ count: 32, next: 34 })
    expect((await upload.parts(34)).json).toMatchObject({ forms: { length: 17 }, next: null })
    for (const from of [0, 51, '2']) expect((await upload.parts(from)).status).toBe(400)
  })

  test('cost the store work that is linear in the parts', async () => {
    const inner = memoryStore()
    let entries = 0
    const head = (...args) => (entries++, inner.head(...args))
    // As on a disk, a listing costs its whole folder wherever it starts.
    async function* list(name, { prefix, after }) {
      entries += (await keysIn(inner, name, { prefix })).length
      yield* inner.list(name, { prefix, after })
    }
    const app = await partsRoute({
      store: { ...inner, head, list },
      resumable: { partSize: 1 },
      maxFileSize: 1000,
    })
    const upload = await app.sendAll(randomBytes(200))
    expect((await upload.complete()).status).toBe(200)
    expect(entries).toBeLessThan(4 * 200)
  })

  test('store a private part of a blank type, encrypted as the object will be', async () => {
    const store = spiedStore(
      { stage: (object) => staged.push(object) },
      encryptedStore(memoryStore(), { keys }),
    )
    const staged = []
    const fields = {
      acl: 'public-read',
      'x-amz-meta-a': '1',
      'x-amz-server-side-encryption': 'AES256',
    }
    const app = await partsRoute({
      store,
      fields,
      resumable: { bucket: 'waiting' },
      authorizeRead: () => true,
    })
    const upload = await app.sendAll(bytes, { type: 'text/html' })
    expect(staged[0]).toMatchObject({
      bucket: 'waiting',
      acl: undefined,
      contentType: 'application/octet-stream',
      encryption: { method: 'AES256' },
    })
    expect(staged[0].metadata).toEqual({})
    expect(await app.head((await upload.complete()).json.key)).toMatchObject({
      acl: 'public-read',
      metadata: { a: '1' },
    })
  })

  test('store what no reader gets', async () => {
    const app = await partsRoute({ authorizeRead: () => true })
    await app.sendAll(bytes)
    const [key] = await keysIn(app.store, bucket, { prefix: '.s3-post-parts/' })
    expect([403, 404]).toContain((await get(`${app.url}/${key}`)).status)
  })

  test('store nothing if they are changed, or for a part of another size', async () => {
    const app = await partsRoute()
    const upload = await app.begin(bytes)
    const { url, fields } = await upload.form(1)
    for (const name of [...Object.keys(fields), 'acl']) {
      const { status } = await post(url, { ...fields, [name]: `${fields[name]}0` }, upload.slice(1))
      expect([400, 403], name).toContain(status)
    }
    expect(outcome(await post(url, fields, Buffer.alloc(PART - 1)))).toBe('400 too-small')
    expect(outcome(await post(url, fields, Buffer.alloc(PART + 1)))).toBe('400 too-large')
    expect({ waiting: await app.waiting(), refusals: app.refusals }).toEqual({
      waiting: [],
      refusals: [],
    })
  })

  test('are good for nothing else, and no single form passes for one', async () => {
    const store = memoryStore()
    const before = (app) => app.use('/plain', s3Post({ bucket, credentials, store }))
    const app = await partsRoute({ store }, { before })
    const upload = await app.begin(bytes)
    const { url, fields } = await upload.form(1)
    for (const other of [app.url, app.url.replace('/files', '/plain')]) {
      expect(outcome(await post(other, fields, upload.slice(1)))).toBe('403 bad-signature')
    }
    expect(outcome(await post(url, await app.form()))).toBe('403 bad-signature')
  })

  test.each([
    ['as any form', { expiresIn: 5 }],
    ['their ticket', { resumable: { expiresIn: 4 } }],
  ])('live no longer than %s', async (_, options) => {
    const upload = await (await partsRoute(options)).begin(bytes)
    const { url, fields } = await upload.form(1)
    moveClock(6000)
    expect(outcome(await post(url, fields, upload.slice(1)))).toBe('403 expired')
  })

  test("meet none of the app's hooks or rules, and a failing store is reported once", async () => {
    const heard = []
    const hook = (name) => () => void heard.push(name)
    const store = spiedStore({ stage: () => Promise.reject(new Error('Full')) })
    const app = await partsRoute({
      store,
      inspect: hook('inspect'),
      onProgress: hook('progress'),
      beforeUpload: hook('before'),
    })
    const upload = await app.begin(bytes)
    const { forms } = (await upload.parts(2)).json
    for (const { part, url, fields } of forms)
      expect((await post(url, fields, upload.slice(part))).status).toBe(500)
    expect({ heard, errors: app.errors.length }).toEqual({ heard: ['before'], errors: 1 })
  })
})

describe('a ticket stores nothing', () => {
  const everyRequest = async (upload) =>
    [await upload.parts(), await upload.complete(), await upload.cancel()].map(outcome)
  const refused = Array(3).fill('403 bad-signature')

  test('if it is changed', async () => {
    const app = await partsRoute()
    const { ticket } = await app.sendAll(bytes)
    const [payload, signature] = ticket.split('.')
    const json = Buffer.from(payload, 'base64url').toString().replace('"key":"', '"key":"other')
    for (const changed of [
      `${Buffer.from(json).toString('base64url')}.${signature}`,
      `${ticket}A`,
      payload,
      '',
      '.',
    ]) {
      expect(await everyRequest(app.resume({ ticket: changed }))).toEqual(refused)
    }
    for (const json of [null, {}, { ticket: 7 }])
      expect((await app.call('complete', json)).status).toBe(400)
    await expectNothing(app)
  })

  test('on another path, for another bucket, or from another origin', async () => {
    const store = memoryStore()
    const files = uploadRoute({
      bucket: (req) => req.get('tenant') ?? bucket,
      credentials,
      store,
      resumable: { partSize: PART },
      maxFileSize: bytes.length,
      authorizeUpload: () => true,
    })
    const url = await listen(express().use('/:team', files))
    const [one, two] = [partsClient(`${url}/one`), partsClient(`${url}/two`)]
    const upload = await one.sendAll(bytes)
    const { ticket } = upload
    expect(await everyRequest(two.resume(upload))).toEqual(refused)
    expect(outcome(await one.call('complete', { ticket }, { tenant: 'other' }))).toBe(
      '403 bad-signature',
    )
    expect(
      outcome(await one.call('complete', { ticket }, { 'Sec-Fetch-Site': 'cross-site' })),
    ).toBe('403 denied')
    expect(await keysIn(store, bucket)).toEqual([])
  })

  test('once it has expired, or its credentials have', async () => {
    const app = await partsRoute({ resumable: { expiresIn: 60 } })
    const upload = await app.sendAll(bytes)
    const expired = { ...credentials, expiration: new Date(0) }
    const other = await partsRoute({ store: app.store, credentials: expired })
    expect((await other.resume(upload).complete()).error.Code).toBe('ExpiredToken')
    moveClock(62_000)
    expect([await upload.parts(), await upload.complete()].map(outcome)).toEqual([
      '403 expired',
      '403 expired',
    ])
    expect(app.refusals).toEqual(['expired'])
    await expectNothing(app)
  })

  test('over the limit of the server that takes it', async () => {
    const lax = await partsRoute()
    const strict = await partsRoute({ store: lax.store, maxFileSize: PART })
    expect(outcome(await strict.resume(await lax.sendAll(bytes)).parts())).toBe('400 too-large')
  })

  test('if its first part is plainly wrong, which is refused before the others are sent', async () => {
    const app = await partsRoute({ allowedTypes: ['video/*'] })
    const upload = await app.begin(Buffer.concat([PNG, bytes]), { name: 'a.mp4' })
    const { url, fields } = await upload.form(1)
    await post(url, fields, upload.slice(1))
    const { error } = await upload.parts(2)
    expect(error.Reason).toBe('wrong-type')
    expect((await upload.complete()).error).toEqual({ ...error, RequestId: expect.any(String) })
    expect(outcome(await post(url, fields, upload.slice(1)))).toBe('400 wrong-type')
    expect({ waiting: await app.waiting(), refusals: app.refusals }).toEqual({
      waiting: ['end'],
      refusals: ['wrong-type'],
    })
    await expectNothing(app)
  })

  test.each([
    ['overwrite: false', { overwrite: false }],
    ['a newer form', {}],
  ])('and gets no more forms, once its key is closed by %s', async (_, options) => {
    const app = await partsRoute({ authorizeUpload: () => ({ key: 'a' }), ...options })
    const upload = await app.sendAll(bytes)
    await app.upload()
    expect([await upload.parts(), await upload.complete()].map(outcome)).toEqual([
      '412 conflict',
      '412 conflict',
    ])
    expect(await app.text('a')).toBe('hello')
  })
})

test('a ticket outlives a rotation of the credentials, and pins its part size', async () => {
  const old = await partsRoute()
  const next = { accessKeyId: 'next-id', secretAccessKey: 'next-secret' }
  const both = await partsRoute({
    store: old.store,
    credentials: [next, credentials],
    resumable: { partSize: 2 * PART },
  })
  const upload = both.resume(await old.begin(bytes), bytes)
  await upload.sendParts()
  expect((await upload.complete()).json.etag).toBe(md5(bytes))
})

test.each(['.s3-post-parts/a', '/.S3-Post-Parts/a', '\\.s3-post-parts\\a'])(
  'no other upload can write to %s',
  async (key) => {
    const store = memoryStore()
    const before = (app) => {
      app.use('/plain', s3Post({ bucket, credentials, store }))
      app.use('/keyed', s3Post({ bucket, credentials, store, key: () => key }))
    }
    const app = await route({ store, authorizeUpload: () => ({ key }) }, { before })
    const at = (path) => app.url.replace('/files', path)
    const answers = [
      await app.ask(),
      await post(at('/plain'), sign({ key })),
      await post(at('/keyed'), sign()),
    ]
    expect(answers.map(outcome)).toEqual(Array(3).fill('403 denied'))
  },
)

test.each([
  ['through the app', async () => ({ store: memoryStore(), resumable: { partSize: 100_000 } })],
  ['to the bucket', async () => ({ store: (await stubbedS3()).store, directUploads: true })],
])('postFile sends parts %s, and a single form unless it is asked to', async (_, makeOptions) => {
  const options = await makeOptions()
  const files = uploadRoute({
    bucket,
    credentials,
    maxFileSize: 1e6,
    authorizeUpload: () => true,
    ...options,
  })
  const agent = request(express().use('/files', files))
  const file = randomBytes(300_000)
  const markers = () => keysIn(options.store, bucket, { prefix: '.s3-post-parts/' })
  expect((await postFile(agent, '/files', { file })).body.etag).toBe(md5(file))
  expect(await markers()).toEqual([])
  expect((await postFile(agent, '/files?a=1', { file, parts: true })).body.etag).toBe(md5(file))
  expect(await markers()).toHaveLength(1)
})

test('wrong options are refused at the start', async () => {
  const { store: s3 } = await stubbedS3()
  for (const [options, message] of [
    [{ resumable: { size: 1 } }, 'unknown option "size"'],
    [{ resumable: { bucket: 'A' } }, '"bucket" must be'],
    [{ resumable: { partSize: 1000 }, maxFileSize: 10_000_001 }, '10,000 parts'],
    [{ resumable: true, store: { ...memoryStore(), list: undefined } }, '"list"'],
    [{ directUploads: true }, 's3Store'],
    [{ directUploads: true, store: { ...s3 } }, 's3Store'],
    [{ directUploads: true, store: s3, resumable: false }, '"resumable"'],
    [{ directUploads: true, store: s3, resumable: { partSize: 5_000_000 } }, '5 MiB'],
    [{ directDownloads: true }, 'uploadRoute: "directDownloads" needs an s3Store'],
    [{ fields: { key: 'a' } }, 'uploadRoute: "key"'],
  ]) {
    const usual = { bucket, credentials, store: memoryStore(), authorizeUpload: () => true }
    expect(() => uploadRoute({ ...usual, ...options })).toThrow(message)
  }
})

test('a ticket ends with its credentials', async () => {
  const expiration = new Date(Math.floor(Date.now() / 1000) * 1000 + 60_000)
  const app = await partsRoute({ credentials: { ...credentials, expiration } })
  const { json } = await app.ask({ name: 'a', size: bytes.length, parts: true })
  expect(json.expiresAt).toBe(expiration.toISOString())
})

test("the hooks of a ticket's request can learn its id", async () => {
  const ids = []
  const onRefused = (error, req, { requestId }) =>
    ids.push(requestId, req.res.get('x-amz-request-id'))
  const upload = await (await partsRoute({ beforeUpload: () => false, onRefused })).begin(bytes)
  const { RequestId } = (await upload.parts()).error
  expect(ids).toEqual([RequestId, RequestId])
})

test('one answer lists a thousand parts at most', async () => {
  const app = await partsRoute({ resumable: { partSize: 1 }, maxFileSize: 2000 })
  const upload = await app.begin(Buffer.alloc(1002))
  const { key } = (await upload.form(1)).fields
  for (let part = 1; part <= 1002; part++) {
    await app.store.put(bucket, key.slice(0, -5) + String(part).padStart(5, '0'), 'a')
  }
  expect((await upload.parts()).json).toMatchObject({ arrived: { length: 1000 }, next: 1001 })
})

test('the marker is encrypted as the object will be', async () => {
  const staged = []
  const store = spiedStore(
    { stage: (object) => staged.push(object) },
    encryptedStore(memoryStore(), { keys }),
  )
  const app = await partsRoute({ store, fields: { 'x-amz-server-side-encryption': 'AES256' } })
  await (await app.begin(bytes)).cancel()
  expect(staged).toMatchObject([{ encryption: { method: 'AES256' } }])
})
