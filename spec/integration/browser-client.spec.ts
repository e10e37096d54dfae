/* global document, window */
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { request } from 'node:http'
import { createServer } from 'node:https'
import { join } from 'node:path'
import createError from 'http-errors'
import { describe, expect, it, onTestFinished } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { bundle } from '../support/client.ts'
import { anHourLater, answer, cut, loseAnswer } from '../support/client-route.ts'
import { temporaryDirectory } from '../support/endpoint.ts'
import { get, listen } from '../support/http.ts'
import { pageApp, run, startRoute } from './browser-client-page.ts'
import { sparseFile, textFile, throttle, useChromium } from './chromium.ts'
import { installSystemPackages } from './system-packages.ts'

const open = useChromium()

const PATIENT = { timeout: 30_000 }
const STORED = { key: expect.any(String), size: 5 }
const CANCELLED = { name: 'AbortError', isUploadError: false }

async function openRoute(options, faults) {
  const route = await startRoute(options, faults)
  return { ...route, page: await open(route.origin) }
}

const refuse = (error) => ({
  authorizeUpload() {
    throw error
  },
})

describe('an upload to a route', () => {
  it('sends the file and the input, and gives the answer', async () => {
    const { page, origin } = await openRoute({
      authorizeUpload: (file) => ({ context: file }),
      afterUpload: ({ context }) => context,
    })
    const stored = await run(page, '/files', { input: { album: 7 } })

    expect(stored).toEqual({
      ...STORED,
      etag: '5d41402abc4b2a76b9719d911017c592',
      contentType: expect.stringContaining('text/plain'),
      url: expect.stringContaining(`${origin}/files/${stored.key}?`),
      expiresAt: expect.any(String),
      result: {
        id: expect.any(String),
        name: 'note.txt',
        size: 5,
        type: 'text/plain',
        input: { album: 7 },
      },
    })
    expect((await get(stored.url)).text).toBe('hello')
    expect(await page.evaluate(() => window.timeouts())).toEqual([])
  })

  it.each(['files', '/files/', '/files?team=1'])('takes the address %s', async (target) => {
    const { page, seen } = await openRoute()
    expect((await get((await run(page, target)).url)).text).toBe('hello')
    const query = target.includes('?') ? { team: '1' } : {}
    expect([seen.form[0].query, seen.file[0].query]).toEqual([query, query])
  })

  it('works through a bundler', async () => {
    const { app, origin } = await startRoute()
    const { code } = await bundle(`import { upload } from 'express-s3-post/client'
      window.stored = upload(new URL('/files', location.href), new File(['hello'], 'a.txt'))`)
    app.get('/page.js', (req, res) => res.type('js').send(code))
    app.get('/page', (req, res) => res.send('<script type="module" src="/page.js"></script>'))
    const page = await open(`${origin}/page`)
    expect(await page.evaluate(() => window.stored)).toMatchObject(STORED)
  })

  it('takes a Blob that has no name, and an empty one', async () => {
    const { page } = await openRoute({ afterUpload: ({ filename }) => filename })
    const stored = await page.evaluate(() => window.run('/files', {}, new Blob([])))
    expect(stored).toMatchObject({ size: 0, result: 'blob' })
    expect(await page.evaluate(() => window.progress)).toEqual([])
  })

  it('takes a file from another frame', async () => {
    const { page } = await openRoute()
    const stored = await page.evaluate(() => {
      const { File } = document.body.appendChild(document.createElement('iframe')).contentWindow
      return window.run('/files', {}, new File(['hello'], 'note.txt'))
    })
    expect(stored).toMatchObject(STORED)
  })

  it('reports progress in bytes of the file', async () => {
    const { page } = await openRoute()
    await throttle(page, 2_000_000)
    await page.setInputFiles('input', sparseFile(2_000_000))
    await run(page)

    const progress = await page.evaluate(() => window.progress)
    const loaded = progress.map((event) => event.loaded)
    expect(loaded[0]).toBeLessThan(2_000_000)
    expect(loaded).toEqual(loaded.toSorted((a, b) => a - b))
    expect(progress.at(-1)).toEqual({ loaded: 2_000_000, total: 2_000_000 })
  })

  it('keeps several files apart, of which one is refused and one is retried', async () => {
    const { page, keys } = await openRoute({ maxFileSize: 7 }, { file: [answer(503)] })
    const texts = ['1', '22', '333', '4444', '55555', '666666', '7777777', '88888888']
    const results = await page.evaluate(
      (texts) => Promise.all(texts.map((text) => window.run('/files', {}, new File([text], 'a')))),
      texts,
    )
    expect(results.pop().reason).toBe('too-large')
    const read = await Promise.all(results.map(async ({ url }) => (await get(url)).text))
    expect(read).toEqual(texts.slice(0, -1))
    expect(await keys()).toHaveLength(7)
  })

  it("throws a TypeError for the programmer's mistakes, and sends nothing", async () => {
    const { page, counts } = await openRoute()
    const errors = await page.evaluate(() =>
      Promise.all([
        window.run('/files', {}, 'a string'),
        window.run('/files', { credentials: 'omit' }),
        window.run({ url: '/files', fields: {} }, { input: 1 }),
      ]),
    )
    expect(errors.map(({ name }) => name)).toEqual(Array(3).fill('TypeError'))
    expect(counts()).toEqual({ forms: 0, files: 0 })
  })
})

describe('a refusal', () => {
  it.each([
    [2_000_000, '2 MB'],
    [5 * 1024 * 1024, '5 MB'],
    [1_290_000, '1.2 MB'],
    [512_000, '512 kB'],
    [999, '999 bytes'],
  ])('names a limit of %i as %s, before the file is sent', async (maxFileSize, limit) => {
    const { page, counts } = await openRoute({ maxFileSize })
    await page.setInputFiles('input', sparseFile(maxFileSize + 1))
    expect(await run(page)).toMatchObject({
      name: 'UploadError',
      isUploadError: true,
      status: 400,
      code: 'EntityTooLarge',
      reason: 'too-large',
      message: `This file is larger than ${limit}.`,
    })
    expect(counts()).toEqual({ forms: 1, files: 0 })
  })

  it.each(['json', 'xml'])('is read from %s', async (errorFormat) => {
    const { page } = await openRoute({ errorFormat, allowedTypes: ['image/*'] })
    await page.setInputFiles('input', textFile('fake.png', 'no picture', 'image/png'))
    expect(await run(page)).toMatchObject({
      status: 400,
      code: 'InvalidArgument',
      reason: 'wrong-type',
      message: 'This type of file is not allowed. Please choose: image files.',
      details: { Hint: expect.stringContaining('image/*') },
    })
  })

  it("has the app's own message, and never one of S3's", async () => {
    const quota = 'Your 1 GB is <used> up.'
    const cases = [
      [new S3Error('AccessDenied', { message: quota }), quota],
      [new S3Error('EntityTooLarge', { message: quota }), quota],
      [createError(401, 'Please log in.'), 'Please log in.'],
      [createError(400, 'Invalid album.'), 'Invalid album.'],
      [new S3Error('AccessDenied'), 'You are not allowed to upload.'],
      [new S3Error('EntityTooLarge'), 'This file is too large.'],
      [new S3Error('EntityTooSmall'), 'This file is too small.'],
      [new S3Error('PreconditionFailed'), 'This file exists already.'],
      [new S3Error('SlowDown'), 'The server is busy. Please try again later.'],
      [new S3Error('RequestTimeout'), 'The connection failed. Please try again.'],
      [new S3Error('InvalidArgument'), 'The upload failed.'],
      [new S3Error('OwnCode'), 'The upload failed.'],
      [new Error('A secret'), 'The upload failed.'],
    ]
    const { page } = await openRoute({
      authorizeUpload({ input }) {
        throw cases[input][0]
      },
    })
    for (const [input, [, message]] of cases.entries()) {
      expect((await run(page, '/files', { input })).message).toBe(message)
    }
  })

  it("has the app's own reason", async () => {
    const { page } = await openRoute(refuse(new S3Error('AccessDenied', { reason: 'quota' })))
    expect(await run(page)).toMatchObject({ status: 403, reason: 'quota' })
  })

  it("is understood from a proxy's own page", async () => {
    const { page } = await openRoute({}, { file: [answer(413)] })
    expect(await run(page)).toMatchObject({
      status: 413,
      code: 'UnexpectedResponse',
      reason: 'too-large',
      message: 'This file is too large.',
    })
  })

  it.each(['form', 'file'])('is what a page in place of the %s answer is', async (kind) => {
    const { page } = await openRoute({}, { [kind]: [answer(200)] })
    expect(await run(page)).toMatchObject({ status: 200, code: 'UnexpectedResponse' })
  })
})

describe('cancelling', () => {
  const cancel = (page) => page.evaluate(() => window.controller.abort('any reason'))

  it('before the start sends nothing', async () => {
    const { page, counts } = await openRoute()
    await cancel(page)
    expect(await run(page)).toMatchObject(CANCELLED)
    expect(counts()).toEqual({ forms: 0, files: 0 })
  })

  it('under way ends the request, and stores nothing', async () => {
    const refused = []
    const { page, keys, counts } = await openRoute({ onRefused: (error) => refused.push(error) })
    await throttle(page, 500_000)
    await page.setInputFiles('input', sparseFile(90_000_000))
    const outcome = run(page)
    await expect.poll(() => counts().files, PATIENT).toBe(1)
    await cancel(page)

    expect(await outcome).toMatchObject(CANCELLED)
    await expect.poll(() => refused, PATIENT).toMatchObject([{ reason: 'incomplete' }])
    expect(await keys()).toEqual([])
    expect(await page.evaluate(() => window.timeouts())).toEqual([])
  })

  it('between attempts does not wait for the next', async () => {
    const { page, counts } = await openRoute({}, { file: [answer(503, { 'Retry-After': 59 })] })
    await page.evaluate(() => (window.realWaits = true))
    const outcome = run(page)
    await expect.poll(() => page.evaluate(() => window.waits), PATIENT).toEqual([59_000])
    await cancel(page)
    expect(await outcome).toMatchObject(CANCELLED)
    expect(counts().files).toBe(1)
  })

  it('does not wait for a function that never gives its form', async () => {
    const { page } = await openRoute()
    const outcome = await page.evaluate(() => {
      const outcome = window.run(() => new Promise(() => {}))
      window.controller.abort()
      return outcome
    })
    expect(outcome).toMatchObject(CANCELLED)
  })
})

describe('a retry', () => {
  const s3Timeout = (req, res) =>
    res.status(400).type('xml').send('<Error><Code>RequestTimeout</Code></Error>')

  it.each([
    ['a cut connection', cut],
    ["S3's RequestTimeout", s3Timeout],
    ...[408, 429, 502, 503, 504].map((status) => [status, answer(status)]),
  ])('follows %s, with the same form', async (_, fault) => {
    const { page, counts, keys } = await openRoute({}, { file: [fault, fault] })
    const stored = await run(page)
    expect(await keys()).toEqual([stored.key])
    expect(counts()).toEqual({ forms: 1, files: 3 })
  })

  it('also asks for the form again', async () => {
    const { page, counts } = await openRoute({}, { form: [cut, answer(503)] })
    expect(await run(page)).toMatchObject(STORED)
    expect(counts()).toEqual({ forms: 3, files: 1 })
  })

  it.each([
    ['a form that never comes', 'form', 5, 60_000],
    ['a file that stands still', 'file', 90_000_000, 60_000],
    ['an answer that never comes', 'file', 5, 300_000],
  ])('follows the timeout of %s', async (_, kind, size, timeout) => {
    const { page, seen } = await openRoute({}, { [kind]: [() => {}] })
    await page.setInputFiles('input', sparseFile(size))
    const outcome = run(page)
    await expect.poll(() => seen[kind].length, PATIENT).toBe(1)
    await expect.poll(() => page.evaluate(() => window.timeouts()), PATIENT).toEqual([timeout])
    await page.evaluate(() => window.timeOut())

    expect(await outcome).toMatchObject({ size })
    expect(seen[kind]).toHaveLength(2)
  })

  it.each([400, 403, 500])('does not follow a %i', async (status) => {
    const { page, counts } = await openRoute({}, { file: [answer(status)] })
    expect(await run(page)).toMatchObject({ status, isUploadError: true })
    expect(counts()).toEqual({ forms: 1, files: 1 })
  })

  it('is made three times, each after a longer wait', async () => {
    const { page, counts } = await openRoute({}, { file: Array(9).fill(cut) })
    expect(await run(page)).toMatchObject({ status: 0, code: 'NetworkError' })
    expect(counts().files).toBe(4)
    const waits = await page.evaluate(() => window.waits)
    expect(waits.map((wait) => Math.floor(Math.log2(wait / 500)))).toEqual([0, 1, 2])
  })

  it('waits as Retry-After says, and gives up if that is over a minute', async () => {
    const now = new Date('2030-01-01T00:00:00Z')
    const values = [7, 'Tue, 01 Jan 2030 00:00:20 GMT', 61]
    const file = values.map((value) => answer(429, { 'Retry-After': value }))
    const { page, counts } = await openRoute({}, { file })
    await page.evaluate((now) => void (Date.now = () => now), now.getTime())

    expect(await run(page)).toMatchObject({ status: 429 })
    expect(await page.evaluate(() => window.waits)).toEqual([7000, 20_000])
    expect(counts().files).toBe(3)
  })

  it('makes no second object when the answer was lost', async () => {
    const { page, counts, keys } = await openRoute({}, { file: [loseAnswer] })
    const stored = await run(page)
    expect(await keys()).toEqual([stored.key])
    expect(counts()).toEqual({ forms: 1, files: 2 })
  })
})

describe('an expired form', () => {
  it('is replaced', async () => {
    const { page, counts, keys } = await openRoute({}, { file: [anHourLater()] })
    const stored = await run(page)
    expect(await keys()).toEqual([stored.key])
    expect(counts()).toEqual({ forms: 2, files: 2 })
  })

  it('is replaced after an attempt that broke off early', async () => {
    const { page, counts, keys } = await openRoute({}, { file: [anHourLater(cut)] })
    await page.setInputFiles('input', sparseFile(30_000_000))
    const stored = await run(page)
    expect(await keys()).toEqual([stored.key])
    expect(counts().forms).toBe(2)
  })

  it.each([5, 3_000_000, 30_000_000])(
    'gives its object after all %i bytes went unanswered',
    async (size) => {
      const { page, counts, keys } = await openRoute({}, { file: [loseAnswer, anHourLater()] })
      await page.setInputFiles('input', sparseFile(size))
      const stored = await run(page)
      expect(await keys()).toEqual([stored.key])
      expect(counts().forms).toBe(1)
    },
  )

  it("is not replaced after a proxy's timeout", async () => {
    const { page, counts } = await openRoute({}, { file: [answer(504), anHourLater()] })
    expect(await run(page)).toMatchObject({ reason: 'expired' })
    expect(counts().forms).toBe(1)
  })

  it('is not replaced for ever', async () => {
    const { page, counts } = await openRoute({}, { file: Array(9).fill(anHourLater()) })
    expect(await run(page)).toMatchObject({ reason: 'expired' })
    expect(counts()).toEqual({ forms: 4, files: 4 })
  })
})

describe('a route on another origin', () => {
  async function openElsewhere(faults) {
    const own = await listen(pageApp())
    const cors = { origin: own, credentials: true }
    const route = await startRoute({ cors, trustedOrigins: [own], maxFileSize: 5 }, faults)
    const page = await open(own)
    await page.context().addCookies([{ name: 'sid', value: '1', url: route.origin }])
    return { ...route, page, target: `${route.origin}/files` }
  }

  it.each([
    ['include', 'sid=1'],
    [undefined, undefined],
  ])('gets the headers, and with credentials %s the cookie %s', async (credentials, cookie) => {
    const { page, target, seen } = await openElsewhere()
    const headers = { Authorization: 'Bearer 1', 'content-type': 'text/plain' }
    expect(await run(page, target, { headers, credentials })).toMatchObject(STORED)
    for (const [{ headers }] of [seen.form, seen.file]) {
      expect([headers.authorization, headers.cookie]).toEqual(['Bearer 1', cookie])
    }
  })

  it('is seen to be back after a cut', async () => {
    const { page, target } = await openElsewhere({ file: [cut] })
    expect(await run(page, target, { headers: { Authorization: 'Bearer 1' } })).toMatchObject(
      STORED,
    )
    expect(await page.evaluate(() => window.waits)).toHaveLength(1)
  })

  it('can be understood when it refuses', async () => {
    const { page, target } = await openElsewhere()
    await page.setInputFiles('input', sparseFile(6))
    expect((await run(page, target)).message).toBe('This file is larger than 5 bytes.')
  })
})

describe('behind a proxy that ends TLS and strips a prefix', () => {
  async function openProxied(options) {
    installSystemPackages('openssl')
    const pem = join(temporaryDirectory(), 'self-signed.pem')
    const args = '-x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1'.split(' ')
    execFileSync('openssl', ['req', ...args, '-keyout', pem, '-out', pem], { stdio: 'ignore' })
    const { origin } = await startRoute(options)
    const app = pageApp().use('/api', (req, res) => {
      const { method, headers } = req
      const forwarded = request(origin + req.url, { method, headers }, (answer) =>
        answer.pipe(res.writeHead(answer.statusCode, answer.headers)),
      )
      req.pipe(forwarded)
    })
    const proxy = createServer({ key: readFileSync(pem), cert: readFileSync(pem) }, app)
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => proxy.close().closeAllConnections())
    return open(`https://127.0.0.1:${proxy.address().port}`, { ignoreHTTPSErrors: true })
  }

  it.each(['private', 'public-read'])('a %s file gets a URL that works', async (acl) => {
    const page = await openProxied({ fields: { acl } })
    const { url, key } = await run(page, '/api/files')
    expect(url.split('?')[0]).toBe(`${page.url()}api/files/${key}`)
    expect(await page.evaluate(async (url) => (await fetch(url)).text(), url)).toBe('hello')
  })

  it("the app's own location is left alone", async () => {
    const location = ({ key }) => `https://cdn.example/files/${key}`
    const page = await openProxied({ fields: { acl: 'public-read' }, location })
    const stored = await run(page, '/api/files')
    expect(stored.url).toBe(location(stored))
  })
})
