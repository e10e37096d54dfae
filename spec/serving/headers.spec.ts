import { createHash } from 'node:crypto'
import compression from 'compression'
import express from 'express'
import helmet from 'helmet'
import { describe, expect, test } from 'vitest'
import { METHODS, open } from '../support/encryption.ts'
import { get } from '../support/http.ts'
import { serving } from '../support/serving.ts'

describe('Cache-Control', () => {
  const authorize = () => true
  const expires = 'Fri, 01 Jan 2100 00:00:00 GMT'

  test.each([
    [{ cacheControl: 'public, max-age=9' }, 'public, max-age=9'],
    [{}, 'no-cache'],
    [{ cacheControl: 'public' }, 'public, no-cache'],
    [{ cacheControl: 's-maxage=9' }, 's-maxage=9, max-age=0'],
    [{ expires }, undefined],
    [{ authorize }, 'private, no-cache'],
    [{ authorize, expires }, 'private'],
    [
      { authorize, cacheControl: 'Public,S-MaxAge=99,Max-Age=9, immutable' },
      'private, Max-Age=9, immutable',
    ],
    [{ authorize, cacheControl: 'no-store' }, 'private, no-store'],
    [{ earlier: 'no-store', cacheControl: 'public, max-age=9' }, 'no-store'],
    [{ earlier: 'no-store', authorize }, 'no-store'],
    [{ earlier: 'public, max-age=9' }, 'public, max-age=9'],
    [{ earlier: 'public, max-age=9', authorize }, 'private, max-age=9'],
    [{ earlier: 'max-age=1', cacheControl: 'max-age=9' }, 'max-age=9'],
  ])('for %o is %s, on a 304 too', async ({ earlier, authorize, ...properties }, expected) => {
    const app = express()
    if (earlier) app.use((req, res, next) => (res.set('Cache-Control', earlier), next()))
    const url = await (await serving({ authorize }, { app })).add('a', properties)
    const [whole, unchanged] = [await get(url), await get(url, { 'If-None-Match': '*' })]
    expect(unchanged.status).toBe(304)
    expect([whole, unchanged].map(({ headers }) => headers['cache-control'])).toEqual([
      expected,
      expected,
    ])
  })

  test('is private for a public object that took its customer key', async () => {
    const { customerKey } = METHODS.customerKey
    const app = await serving({ store: open().store })
    const url = await app.add('a', { ...METHODS.customerKey, cacheControl: 'public, max-age=9' })
    const { headers } = await get(url, {
      'x-amz-server-side-encryption-customer-algorithm': 'AES256',
      'x-amz-server-side-encryption-customer-key': customerKey,
      'x-amz-server-side-encryption-customer-key-md5': createHash('md5')
        .update(customerKey, 'base64')
        .digest('base64'),
    })
    expect(headers['cache-control']).toBe('private, max-age=9')
  })

  test('keeps compression off a range, but not off the whole', async () => {
    const app = await serving({}, { app: express().use(compression()) })
    const url = await app.add('a', { contentType: 'text/plain' }, 'a'.repeat(9000))
    const gzip = { 'Accept-Encoding': 'gzip' }
    expect((await get(url, gzip)).headers['content-encoding']).toBe('gzip')
    expect((await get(url, { ...gzip, Range: 'bytes=0-4999' })).text).toBe('a'.repeat(5000))
  })
})

describe('a charset', () => {
  const tab = { 'Sec-Fetch-Dest': 'document' }
  const typeFor = async (contentType, content, headers) =>
    (await get(await (await serving()).add('a', { contentType }, content), headers)).headers[
      'content-type'
    ]

  test.each([
    ['text/plain', 'é', tab],
    ['text/plain', 'é', { Accept: 'text/html,application/xhtml+xml,*/*;q=0.8' }],
    ['text/plain', Buffer.from('aé').subarray(0, 2), tab],
    ['text/html', '<p>é', { 'Sec-Fetch-Dest': 'iframe' }],
    ['application/ld+json', '"é"', tab],
  ])('is added to %s %j for %j', async (type, content, headers) => {
    expect(await typeFor(type, content, headers)).toBe(`${type}; charset=utf-8`)
  })

  test.each([
    ['text/plain', 'é', { Accept: '*/*' }],
    ['text/plain', 'é', { 'Sec-Fetch-Dest': 'empty', Accept: 'text/html' }],
    ['text/plain', 'é', { Accept: 'text/html, image/gif, image/jpeg, */*; q=0.2' }],
    ['text/plain', Buffer.from('été', 'latin1'), tab],
    ['text/plain; charset=koi8-r', 'a', tab],
    ['text/html', '<meta charset="shift_jis">', tab],
    ['text/xml', '<a/>', tab],
    ['image/png', 'a', tab],
  ])('is not added to %s %j for %j', async (type, content, headers) => {
    expect(await typeFor(type, content, headers)).toBe(type)
  })

  test('makes caches keep the two answers apart', async () => {
    const url = await (await serving()).add('a', { contentType: 'text/plain' })
    for (const headers of [{}, tab, { 'If-None-Match': '*' }]) {
      expect((await get(url, headers)).headers.vary).toBe('Sec-Fetch-Dest, Accept')
    }
    const revalidate = async (first, second) => {
      const { etag } = (await get(url, first)).headers
      return (await get(url, { ...second, 'If-None-Match': etag })).status
    }
    expect([
      await revalidate(tab, tab),
      await revalidate({}, tab),
      await revalidate(tab, {}),
    ]).toEqual([304, 200, 200])
  })
})

test("a 304 renews the download's name, and keeps the sandbox over the app's policy", async () => {
  const app = await serving({}, { app: express().use(helmet()) })
  const url = await app.add('a', { contentDisposition: 'inline; filename=b' })
  expect((await get(url, { 'If-None-Match': '*' })).headers).toMatchObject({
    'content-disposition': 'inline; filename=b',
    'content-security-policy': expect.stringMatching(/^sandbox;/),
  })
})

test.each([
  ['video/mp4', true],
  ['Audio/MPEG', true],
  ['video/webm;codecs=vp8,opus', true],
  ['video/mp4, text/html', false],
  ['video/mp4;a=b,text/html', false],
  ['video/a+xml', false],
  ['text/html', false],
])('the sandbox of %s allows no script, and keeps its origin: %s', async (contentType, keeps) => {
  const { headers } = await get(await (await serving()).add('a', { contentType }))
  expect(headers['content-security-policy'].split('; ').slice(0, 2)).toEqual([
    keeps ? 'sandbox allow-same-origin' : 'sandbox',
    "default-src 'none'",
  ])
})
