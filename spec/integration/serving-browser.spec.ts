import { readFileSync } from 'node:fs'
import { GetObjectCommand } from '@aws-sdk/client-s3'
import { getSignedUrl } from '@aws-sdk/s3-request-presigner'
import express from 'express'
import helmet from 'helmet'
import { describe, expect, test } from 'vitest'
import { memoryStore } from '../../lib/index.ts'
import { bucket, credentials, sign } from '../support/endpoint.ts'
import { post } from '../support/http.ts'
import { s3Client } from '../support/s3-client.ts'
import { AWKWARD_NAMES, serving } from '../support/serving.ts'
import { useChromium } from './chromium.ts'
import { installSystemPackages } from './system-packages.ts'

const open = useChromium()
const media = (name) => readFileSync(new URL(`../fixtures/media/${name}`, import.meta.url))

test.each([
  ['clip.mp4', 'video/mp4'],
  ['clip.webm', 'video/webm;codecs=vp8,opus'],
  ['tone.mp3', 'audio/mpeg'],
  ['tone.ogg', 'application/ogg'],
])('%s plays and seeks in a tab, by a cookie and by a link', async (name, contentType) => {
  const app = await serving({ authorize: (object, req) => req.headers.cookie === 'user=a' })
  const url = await app.add(name, { contentType, acl: 'private' }, media(name))
  const page = await open('about:blank')
  const cookie = { name: 'user', value: 'a', url: app.origin, sameSite: 'Strict' }
  for (const [address, cookies] of [
    [app.link(name), []],
    [url, [cookie]],
  ]) {
    await page.context().addCookies(cookies)
    await page.goto(address)
    // The sandbox runs no listener, so the player is polled.
    const player = (use) => page.locator('video').evaluate(use)
    const until = (use) => expect.poll(() => player(use), { timeout: 30_000 })
    await until((video) => video.error?.message ?? video.seekable.length).toBe(1)
    await player((video) => void (video.pause(), (video.currentTime = 5)))
    await until((video) => !video.seeking && video.currentTime).toBeCloseTo(5)
    await player((video) => void ((video.muted = true), video.play()))
    await until((video) => video.ended).toBe(true)
  }
})

test('an SVG shows its embedded font', async () => {
  installSystemPackages('fonts-dejavu-core')
  const font = readFileSync('/usr/share/fonts/truetype/dejavu/DejaVuSansMono.ttf', 'base64')
  const svg = `<svg xmlns="http://www.w3.org/2000/svg">
    <style>@font-face { font-family: own; src: url(data:font/ttf;base64,${font}) }</style>
    <text y="20" font-family="own">Hello</text></svg>`
  const page = await open(await (await serving()).add('a', { contentType: 'image/svg+xml' }, svg))
  const status = () => page.evaluate(() => [...document.fonts].map((face) => face.status))
  await expect.poll(status, { timeout: 30_000 }).toEqual(['loaded'])
})

test('UTF-8 text is shown rightly, while a script still gets the stored type', async () => {
  const app = await serving()
  const page = await open('about:blank')
  for (const contentType of ['text/plain', 'text/html', 'text/markdown', 'application/json']) {
    const url = await app.add(
      contentType,
      { contentType, cacheControl: 'max-age=99' },
      '"Zoë 履歴"',
    )
    await page.goto(url)
    expect(await page.textContent('body')).toContain('Zoë 履歴')
  }
  await page.goto(`${app.url}/missing`)
  const fetched = async (url) => (await fetch(url)).headers.get('content-type')
  expect(await page.evaluate(fetched, `${app.url}/text%2Fplain`)).toBe('text/plain')
  await page.goto(`${app.url}/text%2Fplain`)
  expect(await page.textContent('body')).toContain('Zoë 履歴')
})

test("a PDF opens in the browser's viewer", async () => {
  const page = await open('data:text/html,Hello')
  const app = await serving()
  await page.goto(await app.add('a', { contentType: 'application/pdf' }, await page.pdf()))
  const pageCount = () => page.frames()[1]?.locator('#pagelength').textContent()
  await expect.poll(pageCount, { timeout: 30_000 }).toBe('1')
})

test('a replaced object shows at once, however old it was', async () => {
  const store = memoryStore()
  const get = async (...args) => ({ ...(await store.get(...args)), lastModified: new Date(1e12) })
  const head = async (...args) => ({ ...(await store.head(...args)), lastModified: new Date(1e12) })
  const app = await serving({ store: { ...store, get, head } })
  const page = await open('about:blank')
  const seen = []
  for (const content of ['old', 'new']) {
    await page.goto(await app.add('a', { contentType: 'text/plain' }, content))
    seen.push(await page.textContent('body'))
    await page.goto('about:blank')
  }
  expect(seen).toEqual(['old', 'new'])
})

describe('no script runs', () => {
  const code = `document.documentElement.setAttribute('ran', 'yes')`
  const script = `<script>${code}</script>`
  const html = `<html xmlns="http://www.w3.org/1999/xhtml"><body>${script}</body></html>`
  const svg = `<svg xmlns="http://www.w3.org/2000/svg">${script}</svg>`

  /** Whether the page's script ran. A type that the browser saves runs none. */
  async function ran(page, url) {
    await page.goto('about:blank')
    await page.goto(url).catch((error) => expect(error.message).toContain('Download is starting'))
    return page.evaluate(() => document.documentElement.hasAttribute('ran'))
  }

  test.each([
    ['text/html', html],
    ['image/svg+xml', svg],
    ['application/xhtml+xml', html],
    ['video/mp4', html],
    ['video/a+xml', html],
    ['video/mp4, text/html', html],
    ['audio/mpeg;a=b,image/svg+xml', svg],
    ['application/pdf', html],
    ['application/pdf,text/html', html],
  ])('under the stored or overridden type %s', async (type, content) => {
    const app = await serving()
    const page = await open('about:blank')
    expect(await ran(page, `data:text/html,${html}`)).toBe(true)
    expect(await ran(page, await app.add('a', { contentType: type }, content))).toBe(false)

    await app.add('b', { contentType: 'video/mp4' }, content)
    const client = s3Client({
      endpoint: app.origin,
      region: 'auto',
      credentials: { ...credentials },
    })
    const command = new GetObjectCommand({ Bucket: bucket, Key: 'b', ResponseContentType: type })
    expect(await ran(page, await getSignedUrl(client, command))).toBe(false)
  })

  test("after a 304 behind helmet, whose policy allows the origin's scripts", async () => {
    const directives = { upgradeInsecureRequests: null }
    const app = await serving(
      {},
      { app: express().use(helmet({ contentSecurityPolicy: { directives } })) },
    )
    await app.add('a.js', { contentType: 'text/javascript' }, code)
    const url = await app.add('a', { contentType: 'text/html' }, '<script src="a.js"></script>')
    const page = await open('about:blank')
    expect([await ran(page, url), await ran(page, url)]).toEqual([false, false])
  })
})

describe('a download keeps its name', () => {
  /** Chromium itself replaces what a Windows filename cannot hold. */
  const saved = (name) => name.replace(/["*?\\]/g, '_')

  async function nameOf(page, url) {
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.goto(url).catch(() => {}),
    ])
    return download.suggestedFilename()
  }

  test.each(['attachment; filename="${filename}"', 'attachment; filename=${filename}'])(
    'from %s',
    async (template) => {
      const app = await serving()
      const page = await open('about:blank')
      const fields = sign({ fields: { 'Content-Disposition': template } })
      for (const filename of AWKWARD_NAMES) {
        await post(app.url, fields, 'a', { filename })
        expect.soft(await nameOf(page, app.link('file.txt'))).toBe(saved(filename))
      }
    },
  )

  test('from a link', async () => {
    const app = await serving()
    await app.add('a')
    const page = await open('about:blank')
    for (const download of [...AWKWARD_NAMES, 'a\\b.txt']) {
      expect.soft(await nameOf(page, app.link('a', { download }))).toBe(saved(download))
    }
  })

  test('when it was stored with no escapes', async () => {
    const app = await serving()
    const page = await open('about:blank')
    for (const name of ['a, b.txt', 'a; b.txt', 'say "hi".txt', '50%.txt', 'é, 履.txt']) {
      for (const text of [name, `"${name}"`]) {
        const url = await app.add('a', { contentDisposition: `attachment; filename=${text}` })
        expect.soft(await nameOf(page, url)).toBe(saved(name))
      }
    }
  })
})
