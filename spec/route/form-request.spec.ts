import { gzipSync } from 'node:zlib'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { begin, send } from '../support/http.ts'
import { JSON_TYPE, PNG, route } from '../support/route.ts'
import { gate } from '../support/spies.ts'

const everything = { type: () => true, limit: '1mb' }
const parsers = {
  'no parser': (req, res, next) => next(),
  'express.json()': express.json({ ...everything, strict: false }),
  'express.raw()': express.raw(everything),
  'express.text()': express.text(everything),
}

describe.each(Object.keys(parsers))('behind %s', (name) => {
  const open = () => route({}, { before: (app) => app.use('/files/form', parsers[name]) })

  test('a form is issued, and never cached', async () => {
    const app = await open()
    const { json, headers } = await app.ask({ name: 'é.txt', size: 5, type: null, input: { a: 1 } })
    expect([json.url, headers['cache-control']]).toEqual([app.url, 'no-store'])
    expect(app.files).toEqual([
      { id: expect.any(String), name: 'é.txt', size: 5, type: '', input: { a: 1 } },
    ])
    expect((await app.post(json.fields)).status).toBe(200)
  })

  test('a bad request is a 400 that onRefused hears of', async () => {
    const app = await open()
    const bad = [
      ...[null, [], 7, {}, { name: 7 }, { name: 'a', type: 7 }, { name: 'a', type: 'a/b\r\nc: d' }],
      ...[-1, 1.5, '5', 1e300].map((size) => ({ name: 'a', size })),
    ]
    for (const body of bad) {
      const { status, error } = await app.ask(body)
      expect([status, error.Code], JSON.stringify(body)).toEqual([400, 'InvalidRequest'])
    }
    expect([app.refusals, app.files]).toEqual([bad.map(() => 'invalid'), []])
  })

  test('the limit is 65,536 bytes, with or without a length', async () => {
    const app = await open()
    const ofSize = (size) => JSON.stringify({ name: 'a'.repeat(size - 11) })
    for (const more of [{}, { 'Transfer-Encoding': 'chunked' }]) {
      const ask = (size) => send(`${app.url}/form`, ofSize(size), { ...JSON_TYPE, ...more })
      expect((await ask(65_536)).status).toBe(200)
      expect((await ask(65_537)).error.Code).toBe('MaxMessageLengthExceeded')
    }
  })
})

test('JSON of no stated length is refused once it is too large, before its end', async () => {
  const { req, response } = begin(`${(await route()).url}/form`, { headers: JSON_TYPE })
  for (let i = 0; i < 3; i++) req.write(' '.repeat(30_000))
  expect((await response).error.Code).toBe('MaxMessageLengthExceeded')
  req.destroy()
})

test.each([
  ['broken JSON', '{"name":', JSON_TYPE],
  ['no body', '', JSON_TYPE],
  ['Latin-1', Buffer.from('{"name":"é"}', 'latin1'), JSON_TYPE],
  ['gzip', gzipSync('{"name":"a"}'), { ...JSON_TYPE, 'Content-Encoding': 'gzip' }],
  ['plain text', '{"name":"a"}', { 'Content-Type': 'text/plain' }],
  ['a parsed HTML form', 'name=a', { 'Content-Type': 'application/x-www-form-urlencoded' }],
])('%s is refused', async (_, body, headers) => {
  const app = await route({}, { before: (app) => app.use(express.urlencoded()) })
  const { status, error } = await send(`${app.url}/form`, body, headers)
  expect([status, error.Hint]).toEqual([400, expect.stringContaining('JSON')])
})

test('a body that another middleware has thrown away is a fault, not a hang', async () => {
  const before = (app) => app.use((req, res, next) => req.on('end', next).resume())
  const app = await route({}, { before })
  expect((await app.ask()).status).toBe(500)
  expect(app.errors[0].message).toContain('has read the request body')
})

describe('a body that never ends', () => {
  async function stall() {
    const arrived = gate()
    const before = (app) => app.use((req, res, next) => (next(), arrived.open()))
    const app = await route({}, { before })
    const client = begin(`${app.url}/form`, { headers: JSON_TYPE })
    client.req.write('{')
    await arrived.wait()
    return { app, ...client }
  }

  test('is refused after ten seconds', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => void vi.useRealTimers())
    const { response } = await stall()
    vi.advanceTimersByTime(10_000)
    expect((await response).error.Code).toBe('RequestTimeout')
  })

  test('is reported when its client leaves', async () => {
    const { app, req } = await stall()
    req.destroy()
    await vi.waitFor(() => expect(app.refusals).toEqual(['incomplete']))
  })
})

test("another origin's page needs trustedOrigins", async () => {
  const app = await route({ cors: { origin: true }, trustedOrigins: ['https://friend.invalid'] })
  const from = async (headers) => (await app.ask(undefined, headers)).status
  expect(await from({ Origin: 'https://stranger.invalid' })).toBe(403)
  expect(await from({ 'Sec-Fetch-Site': 'same-site' })).toBe(403)
  expect(app.files).toEqual([])
  expect(await from({ Origin: 'https://friend.invalid' })).toBe(200)
  expect(await from({ Origin: new URL(app.url).origin })).toBe(200)
})

describe('authorizeUpload', () => {
  test.each([false, undefined, null, 0, ''])('refuses with %o', async (decision) => {
    const app = await route({ authorizeUpload: async () => decision })
    expect((await app.ask()).status).toBe(403)
    expect([app.refusals, app.errors]).toEqual([['denied'], []])
  })

  test('refuses with its own error', async () => {
    const error = new S3Error('QuotaExceeded', { status: 403, reason: 'quota' })
    const app = await route({ authorizeUpload: () => Promise.reject(error) })
    expect((await app.ask()).error).toMatchObject({ Code: 'QuotaExceeded', Reason: 'quota' })
  })

  test.each([
    ['a string', 'no', 'must give true'],
    ['a number', 1, 'must give true'],
    ['a list', [], 'must give true'],
    ['an Error', new Error('no'), 'must give true'],
    ['an unknown member', { error: 'no' }, '"error"'],
    ['a key that is no string', { key: 7 }, '"key"'],
    ['a key and a prefix', { key: 'a', prefix: 'b' }, 'not both'],
    ['a negative limit', { maxFileSize: -1 }, '"maxFileSize"'],
    ['a bad field', { fields: { acl: 'public' } }, '"acl"'],
    ['a line break in a header', { fields: { 'Cache-Control': 'a\nb' } }, 'line break'],
    ["the route's own field", { fields: { 'x-upload-route': '{}' } }, "route's own"],
    ['a large context', { context: 'a'.repeat(4095) }, 'over 4096 bytes'],
    ['a Set in the context', { context: { roles: new Set() } }, 'must be JSON'],
    ['NaN in the context', { context: [NaN] }, 'must be JSON'],
    ['a BigInt in the context', { context: 1n }, 'BigInt'],
  ])('is at fault if it gives %s', async (_, decision, message) => {
    const app = await route({ authorizeUpload: () => decision })
    const { status, text } = await app.ask()
    expect([status, text.includes('Policy')]).toEqual([500, false])
    expect([app.errors[0].message, app.refusals]).toEqual([expect.stringContaining(message), []])
  })

  test('gives a context that goes through JSON', async () => {
    const context = { at: new Date(0), none: undefined, text: 'a'.repeat(4000) }
    const app = await route({ authorizeUpload: () => ({ context }) })
    await app.upload({ name: '語'.repeat(300) })
    const { text } = context
    expect(app.uploads[0].context).toStrictEqual({ at: '1970-01-01T00:00:00.000Z', text })
  })

  test("is told the route's limit when no size is declared, and not asked about more", async () => {
    const app = await route({ maxFileSize: 10 })
    await app.ask({ name: 'a', size: null })
    const { error } = await app.ask({ name: 'a', size: 11 })
    expect(error).toMatchObject({ Reason: 'too-large', MaxSizeAllowed: '10', ProposedSize: '11' })
    expect(app.files.map(({ size }) => size)).toEqual([10])
  })

  test('can lower the limit for a declared size', async () => {
    const app = await route({ authorizeUpload: () => ({ maxFileSize: 4 }) })
    expect((await app.ask({ name: 'a', size: 5 })).error.MaxSizeAllowed).toBe('4')
  })

  test("has a key from the client's text refused, if it leaves its prefix", async () => {
    const app = await route({ authorizeUpload: ({ input }) => ({ prefix: `u/7/${input}/` }) })
    expect((await app.ask({ name: 'a', input: '../8' })).status).toBe(400)
  })
})

describe('the type', () => {
  const allowedTypes = ['image/*', 'text/csv']

  test.each([
    { name: 'a.png', type: 'application/pdf' },
    { name: 'a.html', type: 'image/png' },
  ])('of %o is refused before a byte is sent', async (file) => {
    const app = await route({ allowedTypes })
    expect((await app.ask(file)).error.Reason).toBe('wrong-type')
  })

  test.each([
    [{ name: 'photo' }, 'image/png', PNG],
    [{ name: 'a.png', type: '' }, 'image/png', PNG],
    [{ name: 'a.png', type: 'application/octet-stream' }, 'image/png', PNG],
    [{ name: 'a.csv' }, 'text/csv', 'a,b\n1,2\n'],
  ])('of %o is settled by the upload as %s', async (file, contentType, content) => {
    const app = await route({ allowedTypes })
    expect((await app.upload(file, content)).json.contentType).toBe(contentType)
  })

  test.each([
    ['<html>', 'wrong-type'],
    ['', 'too-small'],
  ])("is judged on the file's bytes too: %o", async (content, reason) => {
    const app = await route({ allowedTypes })
    const { error } = await app.upload({ name: 'a.png', type: 'image/png' }, content)
    expect({ reason: error.Reason, uploads: app.uploads }).toEqual({ reason, uploads: [] })
  })

  test.each([
    [{ name: 'a.bin', type: 'text/csv' }, 'text/csv'],
    [{ name: 'a.pdf' }, 'application/pdf'],
    [{ name: 'a' }, 'application/octet-stream'],
  ])('of %o is %s on a route with no list', async (file, contentType) => {
    expect((await (await route()).upload(file)).json.contentType).toBe(contentType)
  })
})
