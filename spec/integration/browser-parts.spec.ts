/* global window, localStorage */
import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { bundle } from '../support/client.ts'
import { startFaultyRoute } from '../support/client-route.ts'
import { temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { startScript } from '../support/process.ts'
import { startRelay } from '../support/relay.ts'
import { s3Client } from '../support/s3-client.ts'
import { pageApp, run } from './browser-client-page.ts'
import { startCeph } from './ceph.ts'
import { useChromium } from './chromium.ts'
import { useFirefox } from './firefox.ts'
import { startServer } from './s3-servers.ts'
import { installSystemPackages } from './system-packages.ts'

const browsers = { Chromium: useChromium(), Firefox: useFirefox() }

const PATIENT = { timeout: 30_000 }
const MB = 1_000_000
const partSize = MB / 2
/** Four parts with their forms. */
const IN_FLIGHT = 4 * (partSize + 32_768)

function randomFile(size) {
  const path = join(temporaryDirectory(), 'lecture.pdf')
  const content = Buffer.concat([Buffer.from('%PDF-1.7\n'), randomBytes(size)], size)
  writeFileSync(path, content)
  return { path, isAt: async (url) => (await get(url)).body.equals(content) }
}

/** Other uploaders, which know only the single form. Each leaves `window.send(file)`. */
const OLDER_UPLOADERS = {
  'an older client': `
    import { upload } from './spec/fixtures/client-v1.js'
    window.send = (file) => upload('/files', file)`,
  Uppy: `
    import AwsS3 from '@uppy/aws-s3'
    import Uppy from '@uppy/core'
    window.send = async (data) => {
      const { name, size, type } = data
      const body = JSON.stringify({ name, size, type })
      const request = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body }
      const signRequest = async () => (await fetch('/files/form', request)).json()
      const uppy = new Uppy().use(AwsS3, { shouldUseMultipart: false, signRequest })
      uppy.addFile({ name, type, data })
      const { failed } = await uppy.upload()
      if (failed.length) throw new Error(failed[0].error)
    }`,
}

async function expectOneRequestFrom(uploader, options) {
  const route = await startFaultyRoute({ errorFormat: 'xml', ...options }, {}, pageApp())
  const before = await route.keys()
  const page = await browsers.Chromium(route.origin)
  await page.addScriptTag({
    type: 'module',
    content: (await bundle(OLDER_UPLOADERS[uploader])).code,
  })
  await page.waitForFunction(() => 'send' in window)
  const { path } = randomFile(2 * MB)
  await page.setInputFiles('input', path)
  await page.$eval('input', ({ files }) => window.send(files[0]))

  const [key] = (await route.keys()).filter((key) => !before.includes(key))
  expect((await route.bytesOf(key)).equals(readFileSync(path))).toBe(true)
  expect(route.counts()).toEqual({ forms: 1, files: 1 })
}

describe.each(Object.entries(browsers))('through the app, in %s', (_, open) => {
  async function openRelayed() {
    const app = pageApp({ keepAlive: true })
    const route = await startFaultyRoute({ resumable: { partSize } }, {}, app)
    const relay = await startRelay(route.origin)
    const page = await open(relay.origin)
    const file = randomFile(12 * MB)
    await page.setInputFiles('input', file.path)
    return { ...route, relay, page, file }
  }

  it('a cut costs only the parts in flight', async () => {
    const { page, relay, file, counts } = await openRelayed()
    relay.faults.push({ after: 6 * MB, does: 'cut' })
    expect(await file.isAt((await run(page)).url)).toBe(true)
    expect({ ...counts(), faults: relay.faults }).toEqual({ forms: 1, files: 0, faults: [] })
    expect(relay.bytes).toBeLessThan(12 * MB + IN_FLIGHT)
  })

  it('a line that is cut after every two or three parts gets the file through', async () => {
    const { page, relay, file } = await openRelayed()
    for (let cut = 1; cut < 40; cut++) relay.faults.push({ after: cut * 1.3 * MB, does: 'cut' })
    expect(await file.isAt((await run(page)).url)).toBe(true)
  })

  it('the same file goes on after a reload', async () => {
    const { page, relay, file, counts, partsSent } = await openRelayed()
    const options = { resume: { user: 7 } }
    relay.faults.push({ after: 6 * MB, does: 'stall' })
    relay.bytesPerSecond = 8 * MB
    await page.evaluate((options) => void window.run('/files', options), options)
    await expect.poll(() => relay.faults, PATIENT).toEqual([])
    await page.reload()
    relay.bytesPerSecond = Infinity
    await page.setInputFiles('input', file.path)

    expect(await file.isAt((await run(page, '/files', options)).url)).toBe(true)
    expect(counts().forms).toBe(1)
    expect(partsSent().length).toBeLessThanOrEqual(24 + 4)
    expect(await page.evaluate(() => localStorage.length)).toBe(0)
  })
})

it("an upload goes on after its server's kill -9", async () => {
  const args = [temporaryDirectory()]
  const startProcess = () => startScript(new URL('parts-server.ts', import.meta.url), { args })
  const [first, second] = await Promise.all([startProcess(), startProcess()])
  // The relay lends the route's origin a page, and then leads to each process in turn.
  const relay = await startRelay((await startFaultyRoute({}, {}, pageApp())).origin)
  const page = await browsers.Chromium(relay.origin)
  const file = randomFile(12 * MB)
  await page.setInputFiles('input', file.path)
  Object.assign(relay, { target: first.url, bytesPerSecond: 8 * MB })
  await page.evaluate(() => (window.realWaits = true))

  const outcome = run(page)
  await expect.poll(() => relay.bytes, { ...PATIENT, interval: 5 }).toBeGreaterThan(5 * MB)
  await first.stop('SIGKILL')
  await expect.poll(() => page.evaluate(() => window.waits.length), PATIENT).toBeGreaterThan(0)
  relay.target = second.url

  expect(await file.isAt((await outcome).url)).toBe(true)
  expect(relay.bytes).toBeLessThan(12 * MB + 2 * IN_FLIGHT)
})

it.each(Object.keys(OLDER_UPLOADERS))('%s works on a resumable route', (uploader) =>
  expectOneRequestFrom(uploader, { resumable: { partSize } }),
)

describe.each(['Ceph', 'MinIO', 'SeaweedFS', 'Garage'])('straight to %s', (name) => {
  const Bucket = 'photos'
  const SIZE = 12 * MB
  let server, client

  beforeAll(async () => {
    installSystemPackages('curl')
    server = await (name === 'Ceph' ? startCeph() : startServer('s3-others', name.toLowerCase()))
    client = s3Client(server)
    await client.createBucket({ Bucket })
  })
  afterAll(async () => {
    client?.destroy()
    await server?.stop()
  })

  async function allowOrigin(origin) {
    // MinIO allows every origin, and takes no rule.
    if (name === 'MinIO') return
    const rule = { AllowedOrigins: [origin], AllowedMethods: ['POST'], AllowedHeaders: ['*'] }
    await client.putBucketCors({ Bucket, CORSConfiguration: { CORSRules: [rule] } })
  }

  const direct = (options) => ({
    store: s3Store({ client, ...options }),
    directUploads: true,
    resumable: { partSize: 5 * 1024 * 1024 },
  })

  /** The page's origin is the app's, and the bucket is behind a relay of its own. */
  async function openDirect(more, faults) {
    const relay = await startRelay(server.endpoint)
    const options = direct({ publicEndpoint: relay.origin })
    const route = await startFaultyRoute({ ...options, ...more }, faults, pageApp())
    const page = await browsers.Chromium(route.origin)
    const file = randomFile(SIZE)
    await page.setInputFiles('input', file.path)
    return { ...route, relay, page, file }
  }

  it("the parts outlast a cut, and carry none of the app's headers or cookies", async () => {
    const { page, origin, relay, file, seen } = await openDirect()
    await allowOrigin(origin)
    await page.context().addCookies([{ name: 'sid', value: 'a-session', url: origin }])
    const toBucket = []
    page.on('request', (request) => {
      if (request.url().startsWith(relay.origin)) toBucket.push(request.allHeaders())
    })
    relay.faults.push({ after: 7 * MB, does: 'cut' })
    const options = { headers: { 'X-Token': 'a-token' }, credentials: 'include' }

    const stored = await run(page, '/files', options)
    expect(stored).toMatchObject({ size: SIZE })
    expect(await file.isAt(stored.url)).toBe(true)
    expect({ part: seen.part, file: seen.file }).toEqual({ part: [], file: [] })
    expect(seen.complete[0].headers).toMatchObject({
      'x-token': 'a-token',
      cookie: 'sid=a-session',
    })
    expect(toBucket.length).toBeGreaterThanOrEqual(3)
    expect(JSON.stringify(await Promise.all(toBucket))).not.toMatch(/a-token|a-session/)
  })

  it('an expired form is replaced, however the service refuses it', async () => {
    // The service keeps its own time, so the forms of one answer really have to expire.
    const answerLate = (req, res, next) => {
      const { end } = res
      res.end = (...args) => setTimeout(() => end.apply(res, args), 4100)
      next()
    }
    const faults = { parts: [undefined, answerLate] }
    const { page, origin, file, seen } = await openDirect({ expiresIn: 3 }, faults)
    await allowOrigin(origin)
    expect(await file.isAt((await run(page)).url)).toBe(true)
    expect(seen.parts.length).toBeGreaterThan(2)
  })

  if (name === 'Ceph') {
    it('a bucket that does not allow the origin is named within seconds', async () => {
      const { page } = await openDirect()
      await allowOrigin('https://elsewhere.example')
      expect(await run(page)).toMatchObject({
        details: { Hint: expect.stringContaining('CORS') },
        mayBeStored: false,
      })
      const waited = await page.evaluate(() => window.waits.reduce((sum, wait) => sum + wait))
      expect(waited).toBeLessThan(7000)
    })
  } else if (name !== 'MinIO') {
    it('a part that is taken, though CORS hides the answer, is found', async () => {
      const { page, file } = await openDirect()
      await allowOrigin('https://elsewhere.example')
      expect(await file.isAt((await run(page)).url)).toBe(true)
      expect(await page.evaluate(() => window.waits)).toHaveLength(3)
    })
  } else {
    it.each(Object.keys(OLDER_UPLOADERS))('%s works on the route', (uploader) =>
      expectOneRequestFrom(uploader, direct()),
    )
  }
})
