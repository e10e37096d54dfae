import { readFileSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { bucket } from '../support/endpoint.ts'
import { s3Client } from '../support/s3-client.ts'
import { AWKWARD_NAMES, serving } from '../support/serving.ts'
import { startCeph } from './ceph.ts'
import { useChromium } from './chromium.ts'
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
      await until((video) => video.error?.message ?? video.seekable.length).toBe(1)
      await player((video) => void (video.pause(), (video.currentTime = 5)))
      await until((video) => !video.seeking && video.currentTime).toBeCloseTo(5)
      await player((video) => void ((video.muted = true), video.play()))
      await until((video) => video.ended).toBe(true)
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
