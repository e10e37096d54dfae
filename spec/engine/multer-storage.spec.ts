import { randomBytes } from 'node:crypto'
import { Agent } from 'node:http'
import { buffer } from 'node:stream/consumers'
import connect from 'connect'
import express from 'express'
import multer from 'multer'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { diskStore, memoryStore, multerStorage, respondError, S3Error } from '../../lib/index.ts'
import { encryptedStore } from '../../lib/stores/encrypted/index.ts'
import { bucket, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { EVERY_STORE } from '../support/every-store.ts'
import { begin, listen, send } from '../support/http.ts'
import { bytesOf, closing, field, part } from '../support/multipart.ts'
import { PNG } from '../support/route.ts'
import { customerKeyFields, newCustomerKey } from '../support/s3-fields.ts'
import { collectWarnings, gate, never, spiedStore } from '../support/spies.ts'
import { keysIn, md5, read } from '../support/store-contract.ts'

const large = randomBytes(1_000_000)
const file = (
  filename,
  content = 'hello',
  { name = 'files', type = 'application/octet-stream' } = {},
) =>
  part(
    `Content-Disposition: form-data; name="${name}"; filename="${filename}"\r\nContent-Type: ${type}`,
    content,
  )

/** A route that answers with what it got. `stored()` is every key, and `errors` what reached the app's handler. */
async function open(
  { store = memoryStore(), ...options } = {},
  { take = (m) => m.array('files'), limits, between = [], host = express } = {},
) {
  const storage = multerStorage({ store, bucket, ...options })
  const errors = []
  const app = host()
  for (const step of [take(multer({ storage, limits })), between, storage.commit()].flat())
    app.use(step)
  app.use(({ body, file, files }, res) => res.end(JSON.stringify({ body, file, files })))
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- routers count the parameters
  app.use((error, req, res, next) => (errors.push(error), res.writeHead(error.status ?? 500).end()))
  const url = await listen(app)
  // The connection stays open, so that only the response's end can discard the files.
  const agent = new Agent({ keepAlive: true })
  onTestFinished(() => agent.destroy())
  async function post(...parts) {
    const { status, text } = await send(url, bytesOf(parts, closing()), {}, { agent })
    return { status, ...(status === 200 && JSON.parse(text)) }
  }
  return { url, store, errors, post, stored: () => keysIn(store, bucket) }
}

function onDisk() {
  const directory = temporaryDirectory()
  return { store: diskStore({ directory, durable: false }), staged: () => stagedIn(directory) }
}

describe.each(EVERY_STORE)('on %s', (_, makeStore) => {
  test.each([
    ['single', (m) => m.single('files'), 1, ({ file }) => [file]],
    ['array', (m) => m.array('files', 5), 3, ({ files }) => files],
    [
      'fields',
      (m) => m.fields([{ name: 'files' }, { name: 'other' }]),
      2,
      ({ files }) => files.files,
    ],
    ['any', (m) => m.any(), 2, ({ files }) => files],
  ])('%s stores each file, and gives its object', async (_, take, count, filesOf) => {
    const app = await open({ store: await makeStore(), fields: { acl: 'public-read' } }, { take })
    const contents = [large, Buffer.alloc(0), PNG].slice(0, count)
    const answer = await app.post(
      ...contents.map((content) => file('a.png', content)),
      file('', ''),
      field('title', 'Late'),
    )
    expect(answer.body).toEqual({ title: 'Late' })
    expect(filesOf(answer)).toMatchObject(
      contents.map((content) => ({
        bucket,
        key: expect.stringMatching(/^[\da-f-]{36}\.png$/),
        size: content.length,
        etag: md5(content),
        acl: 'public-read',
        contentType: 'image/png',
        mimetype: 'image/png',
        originalname: 'a.png',
        fieldname: 'files',
      })),
    )
    expect(md5(await read(app.store, bucket, filesOf(answer)[0].key))).toBe(md5(large))
    expect(await app.stored()).toHaveLength(count)
  })

  test.each([
    ['a wrong type', { allowedTypes: ['image/*'] }, {}, { reason: 'wrong-type', status: 400 }],
    ['maxFileSize', { maxFileSize: 1000 }, {}, { reason: 'too-large', status: 400 }],
    ["multer's fileSize", {}, { limits: { fileSize: 1000 } }, { code: 'LIMIT_FILE_SIZE' }],
    ["multer's count", {}, { take: (m) => m.array('files', 1) }, { code: 'LIMIT_UNEXPECTED_FILE' }],
    ["multer's files", {}, { limits: { files: 1 } }, { code: 'LIMIT_FILE_COUNT' }],
    [
      'a middleware',
      {},
      { between: (req, res, next) => next(new Error(req.body.title)) },
      { message: 'Late' },
    ],
  ])('nothing is kept of a request that %s refuses', async (_, options, route, error) => {
    const app = await open({ store: await makeStore(), ...options }, route)
    await app.post(
      file('a.png', PNG),
      file('b.png', Buffer.concat([Buffer.from('<html>'), large])),
      file('c.png', PNG),
      field('title', 'Late'),
    )
    expect(app.errors).toMatchObject([error])
    expect(await app.stored()).toEqual([])
  })

  test('it never overwrites, and a failed commit removes the other files', async () => {
    const app = await open({ store: await makeStore(), key: ({ originalname }) => originalname })
    await app.post(file('taken', 'first'))
    for (const names of [
      ['new', 'taken'],
      ['one', 'twin', 'twin'],
    ]) {
      expect((await app.post(...names.map((name) => file(name)))).status).toBe(412)
    }
    expect({
      keys: await app.stored(),
      text: String(await read(app.store, bucket, 'taken')),
    }).toEqual({ keys: ['taken'], text: 'first' })
  })
})

test('a form with no file, and a request that is no form, pass', async () => {
  const app = await open()
  expect(await app.post(field('title', 'a'), file('', ''))).toEqual({
    status: 200,
    body: { title: 'a' },
    files: [],
  })
  expect((await send(app.url, '{}', { 'Content-Type': 'application/json' })).status).toBe(200)
})

test.each([
  ['résumé 語.pdf', (m) => m.array('files')],
  ['é.pdf', (m) => multer({ storage: m.storage, defParamCharset: 'utf8' }).array('files')],
  ['語.pdf', (m) => multer({ storage: m.storage, defParamCharset: 'utf8' }).array('files')],
])('the object keeps the name %s', async (name, take) => {
  const { files } = await (await open({}, { take })).post(file(name))
  expect(files[0].contentDisposition).toContain(encodeURIComponent(name))
})

test('a type is declared, guessed from the name, or settled by the bytes', async () => {
  const untyped = part('Content-Disposition: form-data; name="files"; filename="a.png"', PNG)
  const parts = [file('a', PNG, { type: 'image/png' }), untyped, file('a', PNG)]
  const typesWith = async (options) =>
    (await (await open(options)).post(...parts)).files.map(({ contentType }) => contentType)
  expect(await typesWith()).toEqual(['image/png', 'image/png', 'application/octet-stream'])
  expect(await typesWith({ allowedTypes: ['.png'] })).toEqual(Array(3).fill('image/png'))
})

test('files are staged and unseen until the commit, and one that the app drops is not stored', async () => {
  const { store, staged } = onDisk()
  let seen
  const between = async (req, res, next) => {
    seen = { stored: await app.stored(), sizes: req.files.map(({ size }) => size) }
    req.files = req.files.slice(1).map((each) => ({ ...each }))
    next()
  }
  const app = await open({ store }, { between })
  const { files } = await app.post(file('a', 'one'), file('b', 'three'))
  expect(seen).toEqual({ stored: [], sizes: [3, 5] })
  expect({ stored: await app.stored(), staged: staged() }).toEqual({
    stored: [files[0].key],
    staged: [],
  })
})

test.each([
  ['changes a key', (req, res, next) => ((req.files[0].key = 'other'), next())],
  ['answers by itself', (req, res) => res.writeHead(422).end()],
  [
    'answers and goes on',
    (req, res, next) => (res.writeHead(422).write(' '), next(), setImmediate(() => res.end())),
  ],
])('nothing is kept if a middleware %s', async (_, between) => {
  for (const host of [express, connect]) {
    const { store, staged } = onDisk()
    const app = await open({ store }, { between, host })
    await app.post(file('a'), file('b')).catch(() => {})
    await vi.waitFor(() => expect(staged()).toEqual([]))
    expect(await app.stored()).toEqual([])
  }
})

test('a file that comes after the answer, as after a timeout, is not left staged', async () => {
  const { store, staged } = onDisk()
  const [answered, parsed] = [gate(), gate()]
  const take = (m) => (req, res) => {
    m.array('files')(req, res, parsed.open)
    res.on('close', answered.open).writeHead(503).end()
  }
  const app = await open({ store }, { take })
  const body = bytesOf(field('title', 'Early'), file('a'), closing())
  const agent = new Agent({ keepAlive: true })
  onTestFinished(() => agent.destroy())
  const { req } = begin(app.url, { agent })
  req.write(body.subarray(0, 10))
  await answered.wait()
  req.end(body.subarray(10))
  await parsed.wait()
  expect(staged()).toEqual([])
})

test.each([
  ['never asks for commit()', 200, false, 1],
  ['never asks for commit(), but refuses', 422, false, 0],
  ['answers before its commit()', 200, true, 0],
])('an app that %s, with a %i', async (_, status, hasCommit, count) => {
  const warnings = collectWarnings()
  const storage = multerStorage({ store: memoryStore(), bucket })
  const closed = gate()
  const answer = (req, res) => res.on('close', closed.open).writeHead(status).end()
  const app = express().use(multer({ storage }).any(), answer, hasCommit ? storage.commit() : [])
  await send(await listen(app), bytesOf(file('a'), closing()))
  await closed.wait()
  await new Promise(setImmediate)
  expect(warnings).toHaveLength(count)
})

test.each(['in a file', 'before the commit'])(
  'a client that leaves %s stores nothing',
  async (when) => {
    const { store, staged } = onDisk()
    const waiting = gate()
    const signals = []
    const between = (req, res, next) => waiting.wait().then(() => next())
    const app = await open(
      { store, inspect: (stream, { signal }) => signals.push(signal) },
      { between },
    )
    const { req } = begin(app.url)
    const body = bytesOf(file('a'), file('b', large), closing())
    if (when === 'in a file') req.write(body.subarray(0, 500_000))
    else req.end(body)
    await (when === 'in a file'
      ? vi.waitFor(() => expect(staged()).toHaveLength(2))
      : waiting.reached)
    req.destroy()
    await vi.waitFor(() => expect(staged()).toEqual([]))
    waiting.open()
    await vi.waitFor(() => expect(app.errors).toHaveLength(1))
    expect({ stored: await app.stored(), aborted: signals.map(({ aborted }) => aborted) }).toEqual({
      stored: [],
      aborted: [true, true],
    })
  },
)

test('the hooks and the bucket get the file and the request', async () => {
  const seen = []
  const app = await open({
    bucket: (req) => req.body.bucket,
    key: async ({ fieldname }, req) => `${req.body.user}/${fieldname}`,
    inspect: (stream, { bucket, key, filename }) => seen.push({ bucket, key, filename }),
    transform: (stream) => ({
      body: stream.map((chunk) => `${chunk}!`),
      contentType: 'text/x-loud',
    }),
  })
  const { files } = await app.post(field('bucket', bucket), field('user', '7'), file('a.txt'))
  expect(seen).toEqual([{ bucket, key: '7/files', filename: 'a.txt' }])
  expect(files).toMatchObject([{ size: 6, etag: md5('hello!'), mimetype: 'text/x-loud' }])
})

test.each([
  ['a key that leaves its folder', { key: () => 'a/../b' }, 400],
  ['a key among the parts', { key: () => '.s3-post-parts/a' }, 403],
  [
    'an inspect that refuses',
    { inspect: () => Promise.reject(new S3Error('Infected', { status: 422 })) },
    422,
  ],
  [
    'a store that fails',
    { store: spiedStore({ commit: () => Promise.reject(new Error('Full')) }) },
    500,
  ],
  ['a store that hangs', { store: spiedStore({ stage: never }), storeTimeout: 50 }, 503],
])('%s is an S3Error for the error handler', async (_, options, status) => {
  const app = await open(options)
  expect((await app.post(file('a', large), file('b'))).status).toBe(status)
  expect(app.errors).toEqual([expect.any(S3Error)])
})

test.each([
  [{ overwrite: true }, 'unknown option'],
  [{ bucket: undefined }, '"bucket"'],
  [{ fields: { acl: 'public' } }, '"acl"'],
  [{ fields: { key: 'a' } }, 'multerStorage: "key"'],
  [{ store: { ...memoryStore(), supports: new Set() } }, 'ifAbsent'],
])('%o is refused at the start', (options, message) => {
  expect(() => multerStorage({ store: memoryStore(), bucket, ...options })).toThrow(message)
})

test('a refusal names its file', async () => {
  const app = await open({ allowedTypes: ['image/*'] })
  await app.post(file('a.png', PNG), file('é\u202e.png', '<html>'), file('c.png', PNG))
  expect(app.errors).toMatchObject([{ reason: 'wrong-type', details: { Filename: 'é.png' } }])
})

test("a file that multer's fileSize cuts short never looks whole to a hook", async () => {
  const seen = []
  const inspect = (stream) =>
    buffer(stream).then(
      () => seen.push('whole'),
      () => seen.push('failed'),
    )
  await (await open({ inspect }, { limits: { fileSize: 500_000 } })).post(file('a', large))
  expect(seen).toEqual(['failed'])
})

test("nothing is staged by the time that multer's own error is passed on", async () => {
  const { store, staged } = onDisk()
  let left
  const between = (error, req, res, next) => ((left = staged()), next(error))
  await (
    await open({ store }, { take: (m) => m.array('files', 1), between })
  ).post(file('a'), file('b'))
  expect(left).toEqual([])
})

test('no hook sees a customer key', async () => {
  const customerKey = newCustomerKey()
  const store = encryptedStore(memoryStore(), { keys: [{ id: 'one', key: randomBytes(32) }] })
  let values
  const inspect = (stream, { fields }) => (values = [...fields.values()])
  await (await open({ store, inspect, fields: customerKeyFields(customerKey) })).post(file('a'))
  expect(values).toContain('AES256')
  expect(values).not.toContain(customerKey)
})

test("a failed commit names its file, and so does respondError for multer's limit", async () => {
  const app = await open({ key: () => 'same' })
  await app.post(file('a.txt'), file('a.txt'))
  expect(app.errors).toMatchObject([{ status: 412, details: { Filename: 'a.txt' } }])
  const { url } = await open({}, { limits: { fileSize: 1 }, between: respondError() })
  expect((await send(url, bytesOf(file('b.txt'), closing()))).error.Filename).toBe('b.txt')
})

test('a dropped file is discarded by the commit, and does not wait for the response', async () => {
  const store = spiedStore()
  const storage = multerStorage({ store, bucket })
  const drop = (req, res, next) => ((req.files = []), next())
  const app = express().use(multer({ storage }).any(), drop, storage.commit(), (req, res) =>
    res.json(store.calls),
  )
  expect((await send(await listen(app), bytesOf(file('a'), closing()))).text).toBe(
    '["stage","discard"]',
  )
})
