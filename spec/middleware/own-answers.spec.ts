import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createReadStream, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pipeline, Readable, Writable } from 'node:stream'
import { pipeline as pipelineAsync } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import compression from 'compression'
import express5 from 'express'
import session from 'express-session'
import express4 from 'express4'
import multer from 'multer'
import { beforeEach, describe, expect, test, vi } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign, temporaryDirectory } from '../support/endpoint.ts'
import { listen, post, rawPost } from '../support/http.ts'
import { formBody } from '../support/multipart.ts'
import { spiedStore } from '../support/spies.ts'

const PAGE = 'own answer'
const content = randomBytes(200_000)
const gzip = { headers: { 'Accept-Encoding': 'gzip' } }
const ignore = () => {}
let page

beforeEach(() => writeFileSync((page = join(temporaryDirectory(), 'page.ejs')), PAGE))

async function* slowly() {
  for (const piece of ['own ', 'answer']) yield await sleep(5, Buffer.from(piece))
}

const ANSWERS = Object.entries({
  send: (res) => res.send(PAGE),
  render: (res) => res.render(page),
  'render with a callback': (res) => res.render(page, (error, html) => res.send(html)),
  sendFile: (res) => res.sendFile(page),
  download: (res) => res.download(page, 'page.txt'),
  pipe: (res) => createReadStream(page).pipe(res),
  pipeline: (res) => pipeline(Readable.from(slowly()), res, ignore),
  'pipeline from a generator': (res) => pipeline(slowly, res, ignore),
  'a web stream': (res) => Readable.toWeb(Readable.from(slowly())).pipeTo(Writable.toWeb(res)),
  'write, and end later': (res) => (res.write('own '), setTimeout(() => res.end('answer'), 10)),
  writeHead: (res) => (res.writeHead(418), setTimeout(() => res.end(PAGE), 10)),
})

/** Both put off the real `end`. */
function sessionAndCompression(app) {
  const store = new session.MemoryStore()
  store.set = (id, data, done) => setTimeout(done, 10)
  app.use(compression({ threshold: 0, filter: () => true }))
  app.use(session({ store, secret: 'test', resave: false, saveUninitialized: true }))
}

/** An app's usual error handler, which does not ask whether an answer has begun. */
function errorPage(heard) {
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express counts the parameters
  return (error, req, res, next) => {
    heard.push(error)
    res.status(500).send('error page')
  }
}

describe.each([
  ['a bare app', undefined],
  ['express-session and compression', sessionAndCompression],
])('behind %s', (_, before) => {
  describe.each(ANSWERS)('%s', (_, answer) => {
    const hook = (upload, req, res) => void answer(res.status(418))

    test('in beforeUpload is the answer, and one refusal', async () => {
      const [store, onRefused] = [spiedStore(), vi.fn()]
      const app = await endpoint({ store, onRefused, beforeUpload: hook }, { before })
      expect(await app.post(sign(), content, gzip)).toMatchObject({ status: 418, text: PAGE })
      await vi.waitFor(() => expect(onRefused).toHaveBeenCalledOnce(), 5000)
      expect([store.calls, app.errors]).toEqual([[], []])
    })

    test('in afterUpload is the answer, and the object stays', async () => {
      const onRefused = vi.fn()
      const app = await endpoint({ onRefused, afterUpload: hook }, { before })
      expect(await app.post(sign(), 'kept', gzip)).toMatchObject({ status: 418, text: PAGE })
      expect([await app.text(), app.errors, onRefused.mock.calls]).toEqual(['kept', [], []])
    })
  })

  test.each(ANSWERS.slice(0, 7))('%s stays whole if the hook then throws', async (_, answer) => {
    const failure = new Error('database')
    const afterUpload = (upload, req, res) => (answer(res.status(418)), Promise.reject(failure))
    const app = await endpoint({ afterUpload }, { before })
    expect(await app.post(sign(), 'x', gzip)).toMatchObject({ status: 418, text: PAGE })
    await vi.waitFor(() => expect(app.errors).toEqual([failure]), 5000)
  })
})

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('a middleware between the steps, in %s', (_, express) => {
  const steps = (store) => [
    s3.readForm({ bucket }),
    s3.verifySignature({ credentials }),
    s3.decodePolicy(),
    s3.enforceConditions(),
    multer({ storage: s3.policyStorage({ store }) }).single('file'),
    s3.commitFile(),
    s3.respondSuccess(),
  ]

  test.each(ANSWERS)('that answers with %s and carries on', async (_, answer) => {
    const middleware = (req, res, next) => (answer(res.status(418)), next())
    for (const position of [1, 4, 5, 6]) {
      const [store, heard] = [spiedStore(), []]
      const chain = steps(store).toSpliced(position, 0, middleware)
      const url = await listen(express().post('/', chain).use(errorPage(heard)))
      expect(await post(url, sign(), content)).toMatchObject({ status: 418, text: PAGE })
      expect([store.calls.includes('commit'), heard]).toEqual([position === 6, []])
    }
  })

  test("that fails leaves no more than a little of the file to Express's last handler", async () => {
    let upload
    const fail = (req, res, next) => ((upload = s3.getUpload(req)), next(new Error('no')))
    const url = await listen(express().post('/', s3.readForm({ bucket }), fail))
    expect((await post(url, sign(), Buffer.alloc(3_000_000))).status).toBe(500)
    expect(upload.signal.reason.message).toContain('resumed the request')
  })
})

test.each([
  ['bucket', () => 'photos'],
  ['credentials', () => undefined],
  ['conditions', () => []],
  ['key', () => 'file.txt'],
  ['inspect', ignore],
  ['onProgress', ignore],
  ['location', () => '/x'],
])('the %s callback may answer too', async (name, result) => {
  const [store, heard] = [spiedStore(), []]
  const callback = (...args) => {
    args.at(-1).res.status(418).sendFile(page)
    return result()
  }
  const after = (app) => app.use(errorPage(heard))
  const app = await endpoint({ store, passErrors: true, [name]: callback }, { after })
  expect(await app.post(sign())).toMatchObject({ status: 418, text: PAGE })
  expect([store.calls.includes('commit'), heard]).toEqual([name === 'location', []])
})

describe.each([
  ['a missing view', (res) => res.render(`${page}.missing.ejs`)],
  ['a view that throws', (res) => (writeFileSync(page, '<%= missing %>'), res.render(page))],
  ['a missing file', (res) => res.sendFile(`${page}.missing`)],
])('an answer that fails, by %s,', (_, answer) => {
  test.each([
    ["the app's handler", () => errorPage([]), 'error page'],
    ['respondError', () => s3.respondError({ onError: ignore }), '<Error>'],
    ["Express's last handler", () => (req, res, next) => next(), '<!DOCTYPE html>'],
  ])('goes to %s, and nothing is stored', async (_, handler, text) => {
    const store = spiedStore()
    const beforeUpload = (upload, req, res) => answer(res)
    const app = await endpoint({ store, beforeUpload }, { after: (app) => app.use(handler()) })
    expect((await app.post(sign(), content)).text).toContain(text)
    expect([store.calls, app.errors]).toEqual([[], []])
  })

  test('is answered once if the hook also throws', async () => {
    const failure = new Error('database')
    const beforeUpload = (upload, req, res) => (answer(res), Promise.reject(failure))
    const app = await endpoint({ beforeUpload })
    expect((await app.post(sign(), Buffer.alloc(5_000_000))).text).toContain('<!DOCTYPE html>')
    await vi.waitFor(() => expect(app.errors).toEqual([failure]), 5000)
  })
})

test.each(['beforeUpload', 'afterUpload'])('%s may render text for another use', async (name) => {
  let mail
  const hook = (upload, req, res) => res.render(page, {}, (error, html) => (mail = html))
  const app = await endpoint({ [name]: hook })
  expect([(await app.post(sign())).status, await app.text(), mail]).toEqual([204, 'hello', PAGE])
})

test("a render after the upload's own answer goes to the error handler", async () => {
  const heard = []
  const afterUpload = (upload, req, res) => void res.on('finish', () => res.render(page))
  const after = (app) => app.use((error, req, res, next) => heard.push(error.code) || next())
  expect((await (await endpoint({ afterUpload }, { after })).post(sign())).status).toBe(204)
  await vi.waitFor(() => expect(heard).toEqual(['ERR_HTTP_HEADERS_SENT']), 5000)
})

test('a hook that throws in the middle of its answer cuts the connection', async () => {
  const beforeUpload = (upload, req, res) => (res.write('half'), Promise.reject(new Error('no')))
  const app = await endpoint({ beforeUpload })
  await expect(app.post(sign())).rejects.toMatchObject({ code: 'ECONNRESET' })
  expect(app.errors).toHaveLength(1)
})

test("an answer may depend on the upload's signal, which aborts after it", async () => {
  let signal
  const app = await endpoint({
    beforeUpload: (upload, req, res) =>
      pipelineAsync(slowly, res, { signal: (signal = upload.signal) }),
  })
  expect((await app.post(sign())).text).toBe(PAGE)
  await vi.waitFor(() => expect(signal.aborted).toBe(true), 5000)
})

test('a long answer reaches a client that reads nothing until it has sent all', async () => {
  const long = Buffer.alloc(20_000_000)
  const app = await endpoint({ beforeUpload: (upload, req, res) => res.status(418).end(long) })
  const body = formBody(sign(), long)
  const { socket, received } = await rawPost(app.url, { 'Content-Length': body.length })
  socket.pause()
  expect(await new Promise((resolve) => socket.write(body, resolve))).toBeFalsy()
  await once(socket.resume(), 'data')
  expect(received()).toMatch(/^HTTP\/1.1 418/)
})
