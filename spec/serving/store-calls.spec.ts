import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import { fileURLToPath } from 'node:url'
import express from 'express'
import { expect, test, vi } from 'vitest'
import { memoryStore, S3Error } from '../../lib/index.ts'
import { begin, get } from '../support/http.ts'
import { stubbedS3 } from '../support/s3-stub.ts'
import { serving } from '../support/serving.ts'

/** A store of four methods that notes its reads, and the bodies that it gives. */
async function watched({ makeBody, ...options } = {}, mounting = undefined) {
  const inner = memoryStore()
  const [calls, bodies] = [[], []]
  const store = {
    supports: inner.supports,
    stage: inner.stage,
    delete: inner.delete,
    head: (...args) => (calls.push('head'), inner.head(...args)),
    async get(...args) {
      calls.push('get')
      const found = await inner.get(...args)
      bodies.push(makeBody?.() ?? found.body)
      return { ...found, body: bodies.at(-1) }
    },
  }
  const app = await serving({ store, ...options }, mounting)
  return { ...app, calls, bodies, address: await app.add('a') }
}

const endless = () =>
  new Readable({
    read() {
      this.push(Buffer.alloc(65_536))
    },
  })

test.each([
  ['GET', {}, ['get']],
  ['HEAD', {}, ['head']],
  ['GET', { 'If-None-Match': '*' }, ['head']],
  ['GET', { 'If-Match': '"other"' }, ['head']],
  ['GET', { Range: 'bytes=-1' }, ['head', 'get']],
])('%s with %j calls %j', async (method, headers, expected) => {
  const { address, calls } = await watched()
  await get(address, headers, method)
  expect(calls).toEqual(expected)
})

test('s3Store starts no download for a stranger or a 304, and a link costs it one call', async () => {
  const s3 = await stubbedS3()
  const { add, link } = await serving({ store: s3.store })
  const url = await add('a', { acl: 'private' })
  s3.calls.length = 0
  const answers = [
    await get(url),
    await get(link('a'), { 'If-None-Match': '*' }),
    await get(link('a')),
  ]
  expect(answers.map(({ status }) => status)).toEqual([403, 304, 200])
  expect(s3.calls.map(({ req }) => req.method)).toEqual(['HEAD', 'HEAD', 'GET'])
})

test('authorize never sees the body, which is closed unread when it refuses or throws', async () => {
  for (const verdict of [() => false, () => Promise.reject(new Error('down'))]) {
    const authorize = vi.fn(verdict)
    const { address, bodies } = await watched({ authorize })
    expect((await get(address)).status).toBeGreaterThanOrEqual(403)
    expect(authorize.mock.calls[0][0]).not.toHaveProperty('body')
    expect(bodies.map((body) => [body.destroyed, body.readableDidRead])).toEqual([[true, false]])
  }
})

test.each([{}, { Range: 'bytes=0-' }])(
  'with %j, a replacement that authorize has not seen is not sent',
  async (headers) => {
    const authorize = async ({ acl }) => (
      await app.add('a', { acl: 'private' }, 'secret'),
      acl !== 'private'
    )
    const app = await watched({ authorize })
    const { text, error } = await get(app.address, headers)
    expect(error?.Code ?? text).toBe(headers.Range ? 'AccessDenied' : '0123456789')
  },
)

test.each([{ etag: 'other' }, { acl: 'private' }, { lastModified: new Date(0) }])(
  'a replacement that differs only in %j is put to authorize again',
  async (change) => {
    const inner = memoryStore()
    let replaced = false
    const read =
      (method) =>
      async (...args) => ({ ...(await method(...args)), ...(replaced && change) })
    const store = { ...inner, head: read(inner.head), get: read(inner.get) }
    const authorize = vi.fn(() => false).mockImplementationOnce(() => (replaced = true))
    const url = await (await serving({ store, authorize })).add('a')
    expect((await get(url, { Range: 'bytes=0-' })).status).toBe(403)
    expect(authorize.mock.lastCall[0]).toMatchObject(change)
  },
)

test.each(['AccessDenied', 'InvalidRequest', 'InvalidRange'])(
  'a replacement that makes the store say %s starts the read again',
  async (code) => {
    const inner = memoryStore()
    const store = { ...inner, get: vi.fn(inner.get).mockRejectedValueOnce(new S3Error(code)) }
    const url = await (await serving({ store })).add('a')
    expect(await get(url, { Range: 'bytes=8-' })).toMatchObject({ status: 206, text: '89' })
  },
)

test.each([true, false])(
  'an answer that authorize begins is the answer, if it gives %s',
  async (verdict) => {
    const authorize = (object, req) => (
      Readable.from(['Log ', 'in']).pipe(req.res.status(401)),
      verdict
    )
    const { address, bodies, errors } = await watched({ authorize })
    expect(await get(address)).toMatchObject({ status: 401, text: 'Log in' })
    expect([bodies[0].destroyed, errors]).toEqual([true, []])
  },
)

test('a file that authorize sends is the answer, although it begins later', async () => {
  const page = fileURLToPath(import.meta.url)
  const authorize = (object, req) => (req.res.sendFile(page, { dotfiles: 'allow' }), true)
  const { address, errors } = await watched({ authorize })
  expect([(await get(address)).text, errors]).toEqual([readFileSync(page, 'utf8'), []])
})

test('a body that fails while authorize runs is a 500', async () => {
  const authorize = async () => {
    const [body] = app.bodies
    await new Promise((resolve) => body.destroy(new Error('cut')).on('close', resolve))
    return true
  }
  const app = await watched({ authorize })
  expect((await get(app.address)).status).toBe(500)
  expect(app.errors.map(({ message }) => message)).toEqual(['cut'])
})

test('a reader who leaves while authorize hangs closes the body', async () => {
  const authorize = () => new Promise(() => req.destroy())
  const { address, bodies } = await watched({ authorize })
  const { req } = begin(address, { method: 'GET' })
  req.end()
  await vi.waitFor(() => expect(bodies[0].destroyed).toBe(true), 10_000)
})

test('a reader who stalls stops every pipelined body, and closes them by leaving', async () => {
  const { origin, bodies, errors } = await watched({ makeBody: endless })
  const socket = connect(new URL(origin).port, '127.0.0.1')
  await once(socket, 'connect')
  socket.write('GET /photos/a HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(3))
  await vi.waitFor(
    () => expect(bodies.map((body) => body.isPaused())).toEqual([true, true, true]),
    10_000,
  )
  socket.destroy()
  await vi.waitFor(() => expect(bodies.every((body) => body.destroyed)).toBe(true), 10_000)
  expect(errors).toEqual([])
})

test("a host's hook that throws as the headers go out is a fault, not a crash", async () => {
  const app = express().use((req, res, next) => {
    vi.spyOn(res, 'writeHead').mockImplementationOnce(() => {
      throw new Error('hook')
    })
    next()
  })
  const { address, errors } = await watched({}, { app })
  expect((await get(address)).error.Code).toBe('InternalError')
  expect(errors.map(({ message }) => message)).toEqual(['hook'])
})
