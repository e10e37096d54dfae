import { readFileSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { PART_SIZE } from '../../lib/stores/s3/part-cutter.ts'
import { bucket } from '../support/endpoint.ts'
import { route } from '../support/route.ts'
import { s3Client } from '../support/s3-client.ts'
import { AWKWARD_NAMES, serving } from '../support/serving.ts'
import { md5, read } from '../support/store-contract.ts'
import { pageApp, run } from './browser-client-page.ts'
import { startCeph } from './ceph.ts'
import { useChromium } from './chromium.ts'
import { partsTests, video } from './s3-parts-tests.ts'
import { startServer } from './s3-servers.ts'
import { installSystemPackages } from './system-packages.ts'

const Bucket = 'at-the-service'
const clip = readFileSync(new URL('../fixtures/media/clip.webm', import.meta.url))
const open = useChromium()

describe.each(['Ceph', 'MinIO', 'SeaweedFS', 'Garage'])('%s', (name) => {
  let server, client, store

  beforeAll(async () => {
    installSystemPackages('curl')
    server = await (name === 'Ceph' ? startCeph() : startServer('s3-others', name.toLowerCase()))
    client = s3Client(server)
    store = s3Store({ client, buckets: { [bucket]: Bucket }, forwardAcl: false })
    await client.createBucket({ Bucket })
  })

  afterAll(async () => {
    client?.destroy()
    await server?.stop()
  })

  partsTests(name, () => ({ server, client }))

  test("Chromium uploads to the bucket from another origin, with the guide's CORS rule", async () => {
    let received = 0
    const options = {
      store,
      directUploads: true,
      resumable: { partSize: PART_SIZE },
      allowedTypes: ['video/*'],
    }
    const before = (app) => app.use(pageApp())
    const prepare = (http) =>
      http.on('request', (req) => (received += Number(req.headers['content-length'] ?? 0)))
    const app = await route(options, { before, prepare })
    const { origin } = new URL(app.url)
    // MinIO allows any origin, and takes no rule.
    if (name !== 'MinIO') {
      const CORSRules = [
        { AllowedOrigins: [origin], AllowedMethods: ['POST', 'GET'], AllowedHeaders: ['*'] },
      ]
      await client.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } })
    }
    const page = await open(origin)
    await page.setInputFiles('input', { name: 'talk.mp4', mimeType: 'video/mp4', buffer: video })
    const result = await run(page)
    expect(result).toMatchObject({ size: video.length, contentType: 'video/mp4' })
    expect(md5(await read(store, bucket, result.key))).toBe(md5(video))
    expect(received).toBeLessThan(20_000)
  })

  describe('directDownloads', () => {
    test('a video plays and seeks from the bucket', async () => {
      const app = await serving({ store, directDownloads: true })
      await app.add('clip.webm', { contentType: 'video/webm', acl: 'private' }, clip)
      const page = await open('about:blank')
      const answers = []
      page.on('response', (response) =>
        answers.push([new URL(response.url()).origin, response.status()]),
      )
      await page.goto(app.link('clip.webm'))
      const player = (use) => page.locator('video').evaluate(use)
      const until = (use) => expect.poll(() => player(use), { timeout: 30_000 })
      await until((element) => element.error?.message ?? element.seekable.length).toBe(1)
      await player((element) => void (element.pause(), (element.currentTime = 5)))
      await until((element) => !element.seeking && element.currentTime).toBeCloseTo(5)
      await player((element) => void ((element.muted = true), element.play()))
      await until((element) => element.ended).toBe(true)
      expect(answers).toContainEqual([app.origin, 302])
      expect(answers).toContainEqual([server.endpoint, 206])
    })

    test('the bucket gives the name, the type and the caching that the app would', async () => {
      const app = await serving({ store, directDownloads: true })
      const key = "r\u00e9sum\u00e9/a+b &?#%20'.pdf"
      await app.add(key, { contentType: 'application/pdf', cacheControl: 'public, max-age=60' })
      const described = ({ headers }) =>
        Object.fromEntries(
          ['content-type', 'content-disposition', 'cache-control'].map((each) => [
            each,
            headers.get(each),
          ]),
        )
      for (const download of AWKWARD_NAMES) {
        const link = app.link(key, { download })
        const response = await fetch(link)
        expect(
          { origin: new URL(response.url).origin, text: await response.text() },
          download,
        ).toEqual({ origin: server.endpoint, text: '0123456789' })
        expect(described(response), download).toEqual(
          described(await fetch(link, { method: 'HEAD' })),
        )
      }
    })

    test('a page that takes the key later is not served as one', async () => {
      const app = await serving({ store, directDownloads: true })
      const { url } = await fetch(await app.add('swapped', { contentType: 'image/png' }))
      await app.add('swapped', { contentType: 'text/html' }, '<script></script>')
      expect((await fetch(url)).headers.get('content-type')).toBe('image/png')
    })
  })
})
