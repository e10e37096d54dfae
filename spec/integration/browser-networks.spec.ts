/* global window, document, Worker */
import { readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { anHourLater, answer, loseAnswer, startFaultyRoute } from '../support/client-route.ts'
import { credentials, temporaryDirectory } from '../support/endpoint.ts'
import { startRelay } from '../support/relay.ts'
import { serving } from '../support/serving.ts'
import { pageApp, run } from './browser-client-page.ts'
import { sparseFile, useChromium } from './chromium.ts'
import { useFirefox } from './firefox.ts'

const browsers = { Chromium: useChromium(), Firefox: useFirefox() }

const PATIENT = { timeout: 30_000 }
const MB = 1_000_000

/** The page and the route, behind a relay. */
async function openRelayed(open, options, faults, app = pageApp()) {
  const route = await startFaultyRoute(options, faults, app)
  const relay = await startRelay(route.origin)
  return { ...route, relay, page: await open(relay.origin) }
}

/** Starts an upload, and resolves once it has waited for `duration`. Later waits are real. */
async function startAndWait(page, duration) {
  await page.evaluate((duration) => {
    let waited = 0
    const onRetry = ({ delay }) => (window.realWaits = (waited += delay) > duration)
    window.speed = 4
    window.outcome = window.run('/files', { onRetry })
  }, duration)
  await expect.poll(() => page.evaluate(() => window.realWaits), PATIENT).toBe(true)
  return { outcome: () => page.evaluate(() => window.outcome) }
}

/** Uploads with the client in a worker's script, and posts the outcome to whoever asked. */
const WORKER = `import { upload } from '/client/index.js'
  onmessage = async ({ data: [target, file], source }) => {
    const outcome = await upload(target, file).catch((error) => ({ ...error }))
    ;(source ?? self).postMessage(outcome)
  }`

const serveScript = (app, path, code) => app.get(path, (req, res) => res.type('js').send(code))

describe.each(Object.entries(browsers))('in %s', (_, open) => {
  it('a file goes on after the line was gone for ten seconds', async () => {
    const { page, relay, keys, counts } = await openRelayed(open)
    await page.setInputFiles('input', sparseFile(3 * MB))
    relay.faults.push({ after: MB, does: 'refuse' })
    const { outcome } = await startAndWait(page, 10_000)
    await relay.accept()

    const stored = await outcome()
    expect(stored).toMatchObject({ size: 3 * MB })
    expect({ ...counts(), keys: await keys() }).toEqual({ forms: 1, files: 2, keys: [stored.key] })
    expect(await page.evaluate(() => window.progress.at(-1).loaded)).toBe(3 * MB)
  })

  it('a file that stalls is sent again', async () => {
    const { page, relay, counts } = await openRelayed(open)
    await page.setInputFiles('input', sparseFile(30 * MB))
    relay.faults.push({ after: MB, does: 'stall' })
    const outcome = run(page)
    await expect.poll(() => relay.faults, PATIENT).toEqual([])
    await expect.poll(() => page.evaluate(() => window.timeouts()), PATIENT).toEqual([60_000])
    await page.evaluate(() => window.timeOut())
    expect(await outcome).toMatchObject({ size: 30 * MB })
    expect(counts()).toEqual({ forms: 1, files: 2 })
  })

  it('a file whose answers are all lost is sent four times, and may be stored', async () => {
    const { page, keys, counts } = await openRelayed(open, {}, { file: Array(30).fill(loseAnswer) })
    expect(await run(page)).toMatchObject({
      mayBeStored: true,
      message: expect.stringContaining('may have been uploaded'),
    })
    expect(await keys()).toHaveLength(1)
    expect(counts()).toEqual({ forms: 1, files: 4 })
  })

  it('a lost answer and an expired form make one object, though the browser repeats unseen', async () => {
    const faults = { file: [loseAnswer, anHourLater()] }
    const { page, keys, counts } = await openRelayed(open, {}, faults, pageApp({ keepAlive: true }))
    const stored = await run(page)
    expect({ ...counts(), keys: await keys() }).toEqual({ forms: 1, files: 2, keys: [stored.key] })
  })

  it('200 files on a slow line all arrive, and ask for their forms in turn', async () => {
    let [underWay, most] = [0, 0]
    const hooks = {
      authorizeUpload: () => (most = Math.max(most, ++underWay)) > 0,
      afterUpload: () => void underWay--,
    }
    const { page, relay, keys } = await openRelayed(open, hooks, {}, pageApp({ keepAlive: true }))
    relay.bytesPerSecond = MB
    const errors = await page.evaluate(async () => {
      // A minute passes in two seconds, and the files need twice that.
      window.speed = 30
      const file = new File([new Uint8Array(20_000)], 'a.bin')
      const uploads = Array.from({ length: 200 }, () => window.run('/files', {}, file))
      return (await Promise.all(uploads)).filter(({ key }) => !key)
    })
    expect({ errors, most, stored: (await keys()).length }).toEqual({
      errors: [],
      most: 4,
      stored: 200,
    })
  })

  it('a file that was removed is unreadable, at once', async () => {
    const { page, counts } = await openRelayed(open)
    const path = sparseFile(1000)
    await page.setInputFiles('input', path)
    rmSync(path)
    expect(await run(page)).toMatchObject({ reason: 'unreadable', mayBeStored: false })
    expect(counts()).toEqual({ forms: 0, files: 0 })
  })

  it('a refusal tells a person what to do', async () => {
    const message = 'At least one tag is required.'
    const { page } = await openRelayed(open, {
      allowedTypes: ['image/*', '.pdf'],
      authorizeUpload: ({ input }) => !input || Promise.reject(new S3Error('Tags', { message })),
    })
    const empty = await page.evaluate(() => window.run('/files', {}, new File([], 'a.png')))
    expect(empty.message).toBe('This file is empty. Please choose another.')
    expect((await run(page)).message).toContain('Please choose: image files, .pdf.')
    expect((await run(page, '/files', { input: 1 })).message).toBe(message)
  })

  it('a worker reads an XML answer, and so replaces an expired form', async () => {
    const app = serveScript(pageApp(), '/worker.js', WORKER)
    const faults = { file: [anHourLater()] }
    const { page, counts } = await openRelayed(open, { errorFormat: 'xml' }, faults, app)
    const outcome = await page.evaluate(() => {
      const worker = new Worker('/worker.js', { type: 'module' })
      worker.postMessage(['/files', new File(['hello'], 'a.txt')])
      return new Promise((resolve) => (worker.onmessage = ({ data }) => resolve(data)))
    })
    expect(outcome).toMatchObject({ size: 5 })
    expect(counts()).toEqual({ forms: 2, files: 2 })
  })

  it('an upload of over a minute passes a service worker', async () => {
    const passOn = `onactivate = () => clients.claim()
      onfetch = (event) => event.respondWith(fetch(event.request))`
    const app = serveScript(pageApp(), '/sw.js', passOn)
    const { page, relay, counts } = await openRelayed(open, {}, {}, app)
    await page.evaluate(async () => {
      const { serviceWorker } = navigator
      const claimed = new Promise((resolve) => (serviceWorker.oncontrollerchange = resolve))
      await Promise.all([serviceWorker.register('/sw.js'), claimed])
      window.speed = 40
    })
    await page.setInputFiles('input', sparseFile(2 * MB))
    relay.bytesPerSecond = MB
    expect(await run(page)).toMatchObject({ size: 2 * MB })
    expect(counts().files).toBe(1)
  })

  it('an expired link is a page that a person can read', async () => {
    const page = await open((await serving()).link('a', { now: () => new Date(0) }))
    expect(await page.evaluate(() => document.querySelector('h1').innerText)).toBe(
      'This link has expired',
    )
  })
})

describe('in Chromium', () => {
  const open = browsers.Chromium

  it("a proxy's errors are waited out without sending the file to it again", async () => {
    const statuses = [502, 503, 521, 522, 502, 503]
    const methods = []
    const app = pageApp().use('/files', (req, res, next) => {
      if (req.is('json') || !statuses.length) return next()
      methods.push(req.method)
      answer(statuses.shift())(req, res)
    })
    const { page } = await openRelayed(open, {}, {}, app)
    expect(await run(page)).toMatchObject({ size: 5 })
    expect(methods).toEqual(['POST', 'HEAD', 'HEAD', 'HEAD', 'HEAD', 'HEAD'])
  })

  it('an outage ends the upload after retryFor', async () => {
    const { page, relay } = await openRelayed(open)
    relay.refuse()
    const outcome = await run(page, '/files', { retryFor: 30_000 })
    expect(outcome).toMatchObject({ code: 'NetworkError', mayBeStored: false })
    const waited = await page.evaluate(() => window.waits.reduce((sum, wait) => sum + wait))
    expect(waited / 10_000).toBeCloseTo(3, 0)
  })

  it('time offline does not count', async () => {
    const { page } = await openRelayed(open)
    await page.context().setOffline(true)
    const { outcome } = await startAndWait(page, 120_000)
    await page.context().setOffline(false)
    expect(await outcome()).toMatchObject({ size: 5 })
  })

  it('a form from before a change of secret is replaced', async () => {
    const restart = (req, res, next) => {
      route.configure({ credentials: { ...credentials, secretAccessKey: 'another-secret' } })
      next()
    }
    const route = await openRelayed(open, {}, { file: [restart] })
    expect(await run(route.page)).toMatchObject({ size: 5 })
    expect(route.counts()).toEqual({ forms: 2, files: 2 })
  })

  it('a file that changes while its form is asked for is unreadable, with no retry', async () => {
    const path = sparseFile(1000)
    // Chromium misses a change within the second of the file's last one.
    utimesSync(path, 1e9, 1e9)
    const authorizeUpload = () => (writeFileSync(path, 'changed'), true)
    const { page } = await openRelayed(open, { authorizeUpload })
    await page.setInputFiles('input', path)
    expect(await run(page)).toMatchObject({ reason: 'unreadable', mayBeStored: false })
    expect(await page.evaluate(() => window.waits)).toEqual([])
  })

  it('a dropped folder is unreadable', async () => {
    const { page, counts } = await openRelayed(open)
    await page.evaluate(() => {
      document.ondragover = (event) => event.preventDefault()
      document.ondrop = (event) => {
        event.preventDefault()
        window.outcome = window.run('/files', {}, event.dataTransfer.files[0])
      }
    })
    const session = await page.context().newCDPSession(page)
    const data = { items: [], files: [temporaryDirectory()], dragOperationsMask: 1 }
    for (const type of ['dragEnter', 'dragOver', 'drop']) {
      await session.send('Input.dispatchDragEvent', { type, x: 300, y: 300, data })
    }
    await page.waitForFunction(() => 'outcome' in window)
    expect(await page.evaluate(() => window.outcome)).toMatchObject({ reason: 'unreadable' })
    expect(counts()).toEqual({ forms: 0, files: 0 })
  })

  it('a service worker uploads through fetch, and outlasts a cut', async () => {
    const app = serveScript(pageApp(), '/sw.js', WORKER)
    const { page, relay, counts } = await openRelayed(open, {}, {}, app)
    await page.setInputFiles('input', sparseFile(12 * MB))
    relay.faults.push({ after: MB, does: 'cut' })
    const outcome = await page.evaluate(async () => {
      const { serviceWorker } = navigator
      await serviceWorker.register('/sw.js', { type: 'module' })
      const { active } = await serviceWorker.ready
      active.postMessage(['/files', document.querySelector('input').files[0]])
      return new Promise((resolve) => (serviceWorker.onmessage = ({ data }) => resolve(data)))
    })
    expect(outcome).toMatchObject({ size: 12 * MB })
    expect(counts()).toEqual({ forms: 1, files: 2 })
  })
})

describe("in Firefox's tab", () => {
  const open = browsers.Firefox
  const fixture = (path) => readFileSync(new URL(`../fixtures/${path}`, import.meta.url))

  // Sound alone would need a sound card.
  it('a video plays and seeks', async () => {
    const [name, contentType] = ['clip.webm', 'video/webm']
    const app = await serving()
    await app.add(name, { contentType, acl: 'private' }, fixture(`media/${name}`))
    const page = await open('about:blank')
    await page.evaluate((url) => void (window.location = url), app.link(name))
    const player = (use) => page.$eval('video', use)
    const until = (use) => expect.poll(() => player(use), PATIENT)
    await until((video) => video.error?.message ?? video.seekable.length).toBe(1)
    await player((video) => void (video.pause(), (video.currentTime = 5)))
    await until((video) => !video.seeking && video.currentTime).toBeCloseTo(5)
    await player((video) => void ((video.muted = true), video.play()))
    await until((video) => video.currentTime).toBeGreaterThan(5.1)
  })

  it('a PDF opens in the viewer', async () => {
    const pdf = await (await browsers.Chromium('data:text/html,Hello')).pdf()
    const url = await (await serving()).add('a', { contentType: 'application/pdf' }, pdf)
    const page = await open('about:blank')
    await page.evaluate((url) => void (window.location = url), url)
    const text = () => page.evaluate(() => document.querySelector('.textLayer')?.textContent)
    await expect.poll(text, PATIENT).toContain('Hello')
  })

  it('no stored script runs', async () => {
    const script = `<script>document.documentElement.setAttribute('ran', 'yes')</script>`
    const html = `<html xmlns="http://www.w3.org/1999/xhtml"><body>${script}</body></html>`
    const svg = `<svg xmlns="http://www.w3.org/2000/svg">${script}</svg>`
    const app = await serving()
    const page = await open('about:blank')
    async function ran(url) {
      await page.goto(url)
      return page.evaluate(() => document.documentElement.hasAttribute('ran'))
    }
    expect(await ran(`data:text/html,${html}`)).toBe(true)
    for (const [index, [contentType, content]] of [
      ['text/html', html],
      ['image/svg+xml', svg],
      ['application/xhtml+xml', html],
      ['text/xml', html],
      ['video/mp4', html],
    ].entries()) {
      const url = await app.add(`file-${index}`, { contentType }, content)
      expect({ contentType, ran: await ran(url) }).toEqual({ contentType, ran: false })
    }
  })
})
