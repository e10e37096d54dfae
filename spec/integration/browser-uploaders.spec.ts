import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import express from 'express'
import { describe, expect, it } from 'vitest'
import { endpoint, filesIn, sign, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { startScript } from '../support/process.ts'
import { servePage } from './browser-pages.ts'
import { sparseFile, textFile, useChromium } from './chromium.ts'

const open = useChromium()

const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url))

describe("Uppy's S3 plugin, in the example", () => {
  async function choose(file) {
    const directory = temporaryDirectory()
    const env = { UPLOAD_DIR: directory }
    const page = await open((await startScript(inProject('examples/uppy/server.ts'), { env })).url)
    await page.locator('[type=file]').first().setInputFiles(file)
    return { page, stored: () => filesIn(directory).filter((path) => path.startsWith('pictures')) }
  }

  it('uploads a picture, and links to it', async () => {
    const picture = inProject('docs/demo.png')
    const { page, stored } = await choose(picture)
    const link = await page.getAttribute('a.uppy-Dashboard-Item-previewLink', 'href')

    const { body } = await get(new URL(link, page.url()).href)
    expect(body.equals(readFileSync(picture))).toBe(true)
    expect(stored()).toHaveLength(1)
  })

  it('shows a refusal', async () => {
    const { page, stored } = await choose(textFile('fake.png', 'no picture', 'image/png'))
    const alert = page.getByRole('alert').filter({ hasText: 'not allowed' })

    expect(await alert.first().textContent()).toContain('Allowed: image/*')
    expect(await page.textContent('.uppy-StatusBar')).toContain('Upload failed')
    expect(stored()).toEqual([])
  })

  it('says that SVG is the exception among pictures', async () => {
    const svg = '<svg xmlns="http://www.w3.org/2000/svg"/>'
    const { page } = await choose(textFile('logo.svg', svg, 'image/svg+xml'))
    const alert = page.getByRole('alert').filter({ hasText: 'not allowed' })
    expect(await alert.first().textContent()).toContain('Allowed: image/* except image/svg+xml.')
  })

  it('shows why it got no form', async () => {
    const { page } = await choose(sparseFile(10_000_001, 'large.png'))
    const alert = page.getByRole('alert').filter({ hasText: 'maximum allowed size' })
    expect(await alert.first().textContent()).toContain('size. The limit is 10000000 bytes.')
  })
})

describe('Dropzone, from another origin', () => {
  async function choose(file) {
    const route = await endpoint({ cors: {}, errorFormat: 'json' })
    const fields = sign({ key: '${filename}', conditions: [['content-length-range', 1, 10]] })
    // Dropzone 6.3 drops `params` that are given as an object.
    const options = `{ url: '${route.url}', params: () => (${JSON.stringify(fields)}) }`
    const origin = await servePage(
      `<link rel="stylesheet" href="/dropzone.css">
       <script src="/dropzone-min.js"></script>
       <div class="dropzone"></div>
       <script>new Dropzone('.dropzone', ${options})</script>`,
      (app) => app.use(express.static(inProject('node_modules/dropzone/dist'))),
    )
    const page = await open(origin)
    await page.setInputFiles('.dz-hidden-input', file)
    return { route, preview: page.locator('.dz-complete') }
  }

  it('uploads a file', async () => {
    const { route, preview } = await choose(textFile('note.txt'))
    expect(await preview.getAttribute('class')).toContain('dz-success')
    expect(await route.text('note.txt')).toBe('hello')
  })

  it('shows a refusal', async () => {
    const { route, preview } = await choose(textFile('note.txt', 'more than ten bytes'))
    expect(await preview.locator('.dz-error-message').textContent()).toContain(
      'Your proposed upload exceeds the maximum allowed size. The limit is 10 bytes.',
    )
    expect(await route.head('note.txt')).toBeUndefined()
  })
})
