import { createHash } from 'node:crypto'
import { describe, expect, it } from 'vitest'
import { diskStore, renderForm } from '../../lib/index.ts'
import { endpoint, filesIn, sign, temporaryDirectory } from '../support/endpoint.ts'
import { postFromPage, servePage } from './browser-pages.ts'
import { sparseFile, submitForm, textFile, throttle, useChromium } from './chromium.ts'

const open = useChromium()

const FILE_INPUT = '<input type="file">'
const NO_SCRIPT = { javaScriptEnabled: false }

describe('a plain form, with JavaScript off', () => {
  it('follows its 303', async () => {
    const route = await endpoint()
    const thanks = await servePage('<h1>Thank you</h1>')
    const fields = sign({ key: '${filename}', fields: { success_action_redirect: thanks } })
    const page = await open(await servePage(renderForm({ url: route.url, fields })), NO_SCRIPT)

    expect((await submitForm(page, textFile('note.txt'))).status()).toBe(303)
    expect(await page.textContent('h1')).toBe('Thank you')
    expect(Object.fromEntries(new URL(page.url()).searchParams)).toEqual({
      bucket: 'photos',
      key: 'note.txt',
      etag: '"5d41402abc4b2a76b9719d911017c592"',
    })
    expect(await route.text('note.txt')).toBe('hello')
  })

  it.each([
    'say "cheese".txt',
    "it's; a=b (1).txt",
    'crème brûlée.txt',
    '写真のメモ.txt',
    '🎉 party.txt',
    '100% + $& #1?.txt',
  ])('carries the filename %s intact', async (name) => {
    const route = await endpoint({ store: diskStore({ directory: temporaryDirectory() }) })
    const fields = sign({ key: 'in/${filename}', fields: { success_action_status: '201' } })
    const page = await open(await servePage(renderForm({ url: route.url, fields })), NO_SCRIPT)

    const { location } = (await submitForm(page, textFile(name))).headers()
    expect(decodeURIComponent(location)).toBe(`${route.url}/in/${name}`)
    expect(await route.text(`in/${name}`)).toBe('hello')
  })
})

describe('a script of another origin', () => {
  it('sees progress, and reads ETag and Location', async () => {
    const origin = await servePage(FILE_INPUT)
    const route = await endpoint({ cors: { origin } })
    const page = await open(origin)
    await throttle(page, 2_000_000)
    await page.setInputFiles('input', sparseFile(2_000_000))

    const answer = await postFromPage(page, { url: route.url, fields: sign() })
    expect(answer).toMatchObject({
      status: 204,
      etag: `"${createHash('md5').update(Buffer.alloc(2_000_000)).digest('hex')}"`,
      location: `${route.url}/file.txt`,
    })
    expect(answer.progress[0]).toBeLessThan(1)
    expect(answer.progress.at(-1)).toBe(1)
  })

  it('gets nowhere on a route without "cors"', async () => {
    const route = await endpoint()
    const page = await open(await servePage(FILE_INPUT))
    await page.setInputFiles('input', textFile('note.txt'))

    expect((await postFromPage(page, { url: route.url, fields: sign() })).status).toBe(0)
    expect(await route.head()).toBeUndefined()
  })
})

describe('a 200 MB file against a 1 MB limit', () => {
  async function limitedRoute() {
    const directory = temporaryDirectory()
    const { url } = await endpoint({ store: diskStore({ directory }), cors: {} })
    const fields = sign({ conditions: [['content-length-range', 0, 1_000_000]] })
    const kept = () => filesIn(directory).filter((path) => /^photos|\/staging\//.test(path))
    return { form: { url, fields }, kept }
  }

  it('shows EntityTooLarge to a script', async () => {
    const { form, kept } = await limitedRoute()
    const page = await open(await servePage(FILE_INPUT))
    await page.setInputFiles('input', sparseFile(200_000_000))

    expect(await postFromPage(page, form)).toMatchObject({ status: 400, code: 'EntityTooLarge' })
    expect(kept()).toEqual([])
  })

  it('shows EntityTooLarge after a plain form', async () => {
    const { form, kept } = await limitedRoute()
    const page = await open(await servePage(renderForm(form)), NO_SCRIPT)

    expect((await submitForm(page, sparseFile(200_000_000))).status()).toBe(400)
    expect(await page.content()).toContain('EntityTooLarge')
    expect(kept()).toEqual([])
  })
})
