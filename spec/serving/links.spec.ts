import { parse } from 'content-disposition'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createLink, serveObjects, memoryStore } from '../../lib/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { AWKWARD_KEYS, AWKWARD_NAMES, serving } from '../support/serving.ts'

const secret = { acl: 'private' }
const outcome = async (...request) => {
  const { status, error, text } = await get(...request)
  return [status, error?.Code ?? text]
}

describe('a link', () => {
  test('opens a private object, for GET, HEAD and a range, without asking authorize', async () => {
    const app = await serving({ authorize: () => expect.unreachable() })
    await app.add('a/b', { ...secret, cacheControl: 'public, max-age=60' })
    const link = app.link('a/b')
    expect(await get(link)).toMatchObject({
      text: '0123456789',
      headers: { 'cache-control': 'private, max-age=60' },
    })
    expect((await get(link, {}, 'HEAD')).headers['content-length']).toBe('10')
    expect(await outcome(link, { Range: 'bytes=1-2' })).toEqual([206, '12'])
  })

  test.each(AWKWARD_KEYS)('opens the key %s, and keeps its slashes plain', async (key) => {
    const app = await serving()
    await app.add(key, secret, key)
    const { pathname, href } = new URL(app.link(key))
    expect(pathname.split('/').length).toBe(2 + key.replace(/^\//, '').split('/').length)
    expect(await outcome(href)).toEqual([200, key])
  })

  test('stays on its own host, whatever the key', () => {
    const link = createLink({ url: '/', bucket, key: '//other.test/a', credentials })
    expect(new URL(link, 'https://app.test').host).toBe('app.test')
  })

  test('works on any host and mount path', async () => {
    const app = await serving()
    await app.add('a', secret)
    const link = app.link('a', { url: 'https://cdn.test/elsewhere/' })
    const local = link.replace('https://cdn.test/elsewhere', app.url)
    expect((await get(local, { Host: 'inner.test' })).status).toBe(200)
  })

  test('names the download', async () => {
    const app = await serving()
    await app.add('a', { ...secret, contentDisposition: 'inline; filename=old' })
    for (const download of [...AWKWARD_NAMES, 'a\\b/c', 'a\r\nSet-Cookie: b']) {
      const { headers } = await get(app.link('a', { download }))
      expect(parse(headers['content-disposition'])).toMatchObject({
        type: 'attachment',
        parameters: { filename: download },
      })
    }
  })

  test('shows that a key is missing', async () => {
    const { status, error } = await get((await serving()).link('a'))
    expect([status, error.Code, error.Key, error.Reason]).toEqual([
      404,
      'NoSuchKey',
      'a',
      undefined,
    ])
  })

  test('is needed to learn that a key is missing', async () => {
    expect(await outcome(`${(await serving()).url}/a`)).toEqual([403, 'AccessDenied'])
  })

  test('is good for no other key or bucket', async () => {
    const app = await serving({ bucket: (req) => req.headers['x-bucket'] ?? bucket })
    await Promise.all([app.add('a'), app.add('b'), app.add('a', { bucket: 'other' })])
    const refused = [403, 'SignatureDoesNotMatch']
    expect(await outcome(app.link('a').replace('/a?', '/b?'))).toEqual(refused)
    expect(await outcome(app.link('a'), { 'x-bucket': 'other' })).toEqual(refused)
    const shifted = app.link('xa').replace('/xa?', '/a?')
    expect(await outcome(shifted, { 'x-bucket': `${bucket}x` })).toEqual(refused)
  })

  test('tells keys apart by letter case', async () => {
    const app = await serving()
    await app.add('A', secret)
    const link = app.link('a').replace('/a?', '/A?')
    expect(await outcome(link)).toEqual([403, 'SignatureDoesNotMatch'])
  })

  test('opens a bucket that a function chose, although its URL does not name it', async () => {
    const app = await serving({ bucket: (req) => req.headers['x-bucket'] })
    await app.add('a', { ...secret, bucket: 'other' }, 'other')
    const link = app.link('a', { bucket: 'other' })
    expect(await outcome(link, { 'x-bucket': 'other' })).toEqual([200, 'other'])
  })

  test('keeps even a public object out of shared caches', async () => {
    const app = await serving()
    await app.add('a', { cacheControl: 'public, max-age=60' })
    expect((await get(app.link('a'))).headers['cache-control']).toBe('private, max-age=60')
  })

  test('lasts 600 seconds by default, even for a public object', async () => {
    const app = await serving()
    await app.add('a')
    const signedAt = Date.UTC(2030, 0, 1)
    const link = app.link('a', { now: () => new Date(signedAt) })
    const clock = vi.spyOn(Date, 'now')
    onTestFinished(() => clock.mockRestore())
    const answers = []
    for (const seconds of [-901, -900, 600, 600.001]) {
      clock.mockReturnValue(signedAt + seconds * 1000)
      const { status, error } = await get(link)
      answers.push(error?.Message ?? status)
    }
    expect(answers).toEqual(['Request is not valid yet', 200, 200, 'Request has expired'])
  })

  test.each([
    [30, 60, 403],
    [3600, 1800, 200],
  ])('for %i seconds, signed %i seconds ago, is a %i', async (expiresIn, age, status) => {
    const app = await serving()
    await app.add('a', secret)
    const now = () => new Date(Date.now() - age * 1000)
    expect((await get(app.link('a', { expiresIn, now }))).status).toBe(status)
  })

  test('takes credentials as verifySignature does', async () => {
    const old = { accessKeyId: 'old/key', secretAccessKey: 'old', sessionToken: 'a+b/c=' }
    const lapsed = { accessKeyId: 'lapsed', secretAccessKey: 'lapsed', expiration: new Date(0) }
    const known = [credentials, old, lapsed]
    for (const source of [known, async (id) => known.find((one) => one.accessKeyId === id)]) {
      const app = await serving({ credentials: source })
      await app.add('a', secret)
      const signedBy = async (credentials) => (await outcome(app.link('a', { credentials })))[1]
      expect(await signedBy(old)).toBe('0123456789')
      expect(await signedBy({ ...old, sessionToken: 'other' })).toBe('InvalidToken')
      expect(await signedBy({ ...old, sessionToken: undefined })).toBe('InvalidAccessKeyId')
      expect(await signedBy({ ...old, accessKeyId: 'unknown' })).toBe('InvalidAccessKeyId')
      expect(await signedBy({ ...old, secretAccessKey: 'guess' })).toBe('SignatureDoesNotMatch')
      expect(await signedBy(lapsed)).toBe('ExpiredToken')
    }
  })

  test('opens nothing where there are no credentials', async () => {
    const app = await serving({ credentials: undefined })
    await Promise.all([app.add('private', secret), app.add('public')])
    expect(await outcome(app.link('private'))).toEqual([403, 'AccessDenied'])
    const { status, headers } = await get(app.link('public', { download: 'a' }))
    expect([status, headers['content-disposition']]).toEqual([200, undefined])
  })
})

test("an unsigned query overrides nothing, and another scheme's Authorization is the app's", async () => {
  const app = await serving({
    authorize: (object, req) => req.headers.authorization === 'Bearer a',
  })
  const url = `${await app.add('a', secret)}?response-content-type=text/html`
  expect(await get(url, { Authorization: 'Bearer a' })).toMatchObject({
    status: 200,
    headers: { 'content-type': 'binary/octet-stream' },
  })
  expect(await outcome(url, { Authorization: 'AWS a:b' })).toEqual([403, 'AccessDenied'])
  expect((await get(app.link('a'), { Authorization: 'Bearer b' })).status).toBe(200)
})

test.each([
  [{ expiresIn: 604_801 }, '"expiresIn"'],
  [{ expiresIn: 0 }, '"expiresIn"'],
  [{ key: 'a/../b' }, '"key"'],
  [{ key: undefined }, '"key"'],
  [{ url: '/files?a=b' }, '"url"'],
  [{ download: '' }, '"download"'],
  [{ credentials: [credentials] }, '"credentials"'],
])('createLink throws for %j', (options, text) => {
  expect(() => createLink({ url: '/files', bucket, key: 'a', credentials, ...options })).toThrow(
    expect.objectContaining({ name: 'TypeError', message: expect.stringContaining(text) }),
  )
})

describe('cors', () => {
  const Origin = 'https://app.test'
  const preflight = (url, method) =>
    get(
      url,
      {
        Origin,
        'Access-Control-Request-Method': method,
        'Access-Control-Request-Headers': 'range',
      },
      'OPTIONS',
    )

  test('answers the preflight of a read, and marks successes and errors', async () => {
    const app = await serving({ cors: { origin: Origin } })
    const url = await app.add('a', { contentType: 'text/plain' })
    expect(await preflight(url, 'GET')).toMatchObject({
      status: 204,
      headers: {
        'access-control-allow-methods': 'GET,HEAD',
        'access-control-allow-headers': 'range',
      },
    })
    for (const address of [url, `${url}x`]) {
      expect((await get(address, { Origin })).headers).toMatchObject({
        'access-control-allow-origin': Origin,
        'access-control-expose-headers': expect.stringContaining('Content-Range'),
        vary: expect.stringContaining('Origin'),
      })
    }
  })

  test("leaves other methods' preflights to the app", async () => {
    const app = express()
    const { url } = await serving({ cors: {} }, { app })
    app.use((req, res) => res.send('app'))
    expect((await preflight(`${url}/a`, 'DELETE')).text).toBe('app')
  })

  test('an origin function may turn a preflight down, but not pass it on', async () => {
    const { url } = await serving({ cors: { origin: (origin, done) => done(null, false) } })
    expect((await preflight(`${url}/a`, 'GET')).status).toBe(403)
    const cors = { preflightContinue: true }
    expect(() => serveObjects({ bucket, store: memoryStore(), cors })).toThrow('preflightContinue')
  })
})
