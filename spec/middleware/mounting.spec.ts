import { AsyncLocalStorage } from 'node:async_hooks'
import { randomBytes } from 'node:crypto'
import connect from 'connect'
import cookieParser from 'cookie-parser'
import express5 from 'express'
import express4 from 'express4'
import { describe, expect, test } from 'vitest'
import { memoryStore, s3Post } from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign } from '../support/endpoint.ts'
import { get, listen, post } from '../support/http.ts'
import { md5, read } from '../support/store-contract.ts'

const content = randomBytes(300_000)

/** Uploads to the app that `build` makes of a handler, and checks the bytes and the Location. */
async function expectUpload(build, { path = '/photos', options, headers } = {}) {
  const store = memoryStore()
  const origin = await listen(build(s3Post({ bucket, credentials, store, ...options })))
  const response = await post(origin + path, sign({ key: 'a/b.bin' }), content, { headers })
  expect(response.status, response.text).toBe(204)
  expect(md5(await read(store, bucket, 'a/b.bin'))).toBe(md5(content))
  const base = headers?.Host ? `http://${headers.Host}` : origin
  expect(response.headers.location).toBe(`${base}${path.replace(/\/?(\?.*)?$/, '')}/a%2Fb.bin`)
  return origin
}

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('%s', (_, express) => {
  test.each(['use', 'post', 'all'])('mounted with %s', (method) =>
    expectUpload((handler) => express()[method]('/photos', handler)),
  )

  test.each(['/photos/', '/photos?from=page'])('at %s', (path) =>
    expectUpload((handler) => express().use('/photos', handler), { path }),
  )

  test.each(['use', 'post'])('in a nested router, with %s', (method) =>
    expectUpload(
      (handler) => {
        const inner = express.Router()[method]('/photos', handler)
        return express().use('/api', express.Router().use('/v1', inner))
      },
      { path: '/api/v1/photos' },
    ),
  )

  test('with the bucket from the path', () =>
    expectUpload((handler) => express().use('/:bucket', handler), {
      options: { bucket: (req) => req.params.bucket },
    }))

  test('with the bucket from the Host', () =>
    expectUpload((handler) => express().use(handler), {
      path: '/',
      headers: { Host: 'photos.uploads.test' },
      options: { bucket: (req) => req.hostname.split('.')[0] },
    }))

  test('behind the usual body parsers and cookie-parser', () =>
    expectUpload((handler) =>
      express()
        .use(express.json(), express.urlencoded({ extended: true }), cookieParser('secret'))
        .use('/photos', handler),
    ))

  test('behind express.raw(), from its buffer', () =>
    expectUpload((handler) =>
      express()
        .use(express.raw({ type: '*/*', limit: '1mb' }))
        .use('/photos', handler),
    ))

  test('passes on other methods and deeper paths, also after an earlier route matched', async () => {
    const origin = await expectUpload((handler) =>
      express()
        .all(/./, (req, res, next) => next())
        .use('/photos', handler)
        .use((req, res) => res.send('app')),
    )
    expect((await post(`${origin}/photos/sign`, sign())).text).toBe('app')
    expect((await get(`${origin}/photos`)).text).toBe('app')
    expect((await get(`${origin}/photos`, {}, 'OPTIONS')).text).toBe('app')
  })

  test('tells use from a route when something has wrapped next', async () => {
    const wrapped = (handler) => (req, res, next) => handler(req, res, (error) => next(error))
    const app = () => express().all(/./, (req, res, next) => next())
    await expectUpload((handler) => app().post('/photos', wrapped(handler)))
    const origin = await expectUpload((handler) => app().use('/photos', wrapped(handler)))
    expect((await post(`${origin}/photos/deeper`, sign())).status).toBe(404)
  })

  test.each([
    [true, 'https://files.example:8443/photos/file.txt'],
    [false, 'http://inner.test/photos/file.txt'],
  ])('with "trust proxy" %s, Location is %s', async (trusted, location) => {
    const handler = s3Post({ bucket, credentials, store: memoryStore() })
    const origin = await listen(express().set('trust proxy', trusted).use('/photos', handler))
    const headers = {
      Host: 'inner.test',
      'X-Forwarded-Proto': 'https',
      'X-Forwarded-Host': 'files.example:8443, other',
    }
    const response = await post(`${origin}/photos`, sign(), 'x', { headers })
    expect(response.headers.location).toBe(location)
  })
})

test('Connect', async () => {
  const origin = await expectUpload((handler) => connect().use('/photos', handler))
  expect((await post(`${origin}/photos/deeper`, sign())).status).toBe(404)
})

test('node:http, where there is no next', async () => {
  const origin = await expectUpload((handler) => handler)
  expect((await get(origin)).error.Code).toBe('MethodNotAllowed')
})

test.each([
  ['alone', undefined],
  ['with a slow CORS check', { origin: (origin, done) => setTimeout(done, 20, null, true) }],
])('behind a byte counter, %s', async (_, cors) => {
  let bytes = 0
  const counter = (req, res, next) => (req.on('data', (chunk) => (bytes += chunk.length)), next())
  await expectUpload((handler) => express5().use(counter).use('/photos', handler), {
    options: { cors },
  })
  expect(bytes).toBeGreaterThan(content.length)
})

describe('a body that has been read already', () => {
  const readInto = (property) => (app) =>
    app.use(async (req, res, next) => {
      const body = Buffer.concat(await req.toArray())
      if (property) req[property] = body
      next()
    })

  test('is used from rawBody, as on Cloud Functions', async () => {
    const app = await endpoint({}, { before: readInto('rawBody') })
    expect((await app.post(sign(), 'buffered')).status).toBe(204)
    expect(await app.text()).toBe('buffered')
    const limited = sign({ conditions: [['content-length-range', 0, 1]] })
    expect((await app.post(limited, content)).error.Code).toBe('EntityTooLarge')
  })

  test('fails at once, and says why, when it is lost', async () => {
    const app = await endpoint({}, { before: readInto() })
    const { status, error } = await app.post(sign())
    expect([status, error.Hint]).toEqual([
      500,
      expect.stringContaining('has read the request body'),
    ])
    expect(app.errors).toHaveLength(1)
  })
})

test('an AsyncLocalStorage value reaches every hook, request by request', async () => {
  const storage = new AsyncLocalStorage()
  const seen = new Set()
  const note = (name, req, value) => {
    seen.add(`${name} ${storage.getStore() === req.headers['x-id']}`)
    return value
  }
  const app = await endpoint(
    {
      credentials: (id, req) => note('credentials', req, credentials),
      conditions: (req) => note('conditions', req, []),
      beforeUpload: (upload, req) => note('before', req),
      key: (upload, req) => note('key', req, upload.key),
      inspect: (stream, upload, req) => note('inspect', req),
      onProgress: (bytes, upload, req) => note('progress', req),
      afterUpload: (upload, req) => note('after', req),
      location: (object, req) => note('location', req, '/x'),
    },
    { before: (app) => app.use((req, res, next) => storage.run(req.headers['x-id'], next)) },
  )
  await Promise.all([1, 2, 3].map((id) => app.post(sign(), content, { headers: { 'x-id': id } })))
  const hooks = 'credentials conditions before key inspect progress after location'.split(' ')
  expect(seen).toEqual(new Set(hooks.map((name) => `${name} true`)))
})
