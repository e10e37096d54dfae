/* global DataTransfer, document */
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { startScript } from '../support/process.ts'
import { LARGE, partsIn, reloadAfterFirstPart, storedIn } from './example-parts.ts'
import { sparseFile, submitForm, textFile, throttle, useChromium } from './chromium.ts'

const open = useChromium()

const PATIENT = { timeout: 30_000 }
const PICTURE = {
  name: 'picture.png',
  mimeType: 'image/png',
  buffer: readFileSync(new URL('../../docs/demo.png', import.meta.url)),
}

async function openDemo(options) {
  const directory = temporaryDirectory()
  const script = new URL('../../examples/demo/server.ts', import.meta.url)
  const { url, stop } = await startScript(script, { env: { UPLOAD_DIR: directory } })
  const stored = () => storedIn(directory)
  return { page: await open(url, options), url, stop, directory, stored }
}

const previewWidth = (page) => page.locator('#files img').evaluate((image) => image.naturalWidth)

describe('the demo page', () => {
  it('uploads dropped files, and lists them', async () => {
    const { page, directory, stored } = await openDemo()
    const dataTransfer = await page.evaluateHandle(() => {
      const transfer = new DataTransfer()
      transfer.items.add(new File(['one'], 'one.txt', { type: 'text/plain' }))
      transfer.items.add(new File(['two'], 'no-type'))
      return transfer
    })
    await page.dispatchEvent('#drop', 'dragover', { dataTransfer })
    expect(await page.getAttribute('#drop', 'class')).toBe('over')
    await page.dispatchEvent('#drop', 'drop', { dataTransfer })

    const names = async () => (await page.locator('#files .name').allTextContents()).sort()
    await expect.poll(names, PATIENT).toEqual(['no-type', 'one.txt'])
    const path = stored().find((path) => path.endsWith('/one.txt'))
    expect(readFileSync(join(directory, path), 'utf8')).toBe('one')
  })

  it('previews a picture, and loads nothing from elsewhere', async () => {
    const { page, url } = await openDemo()
    const origins = new Set()
    const complaints = []
    page.on('request', (request) => origins.add(new URL(request.url()).origin))
    page.on('console', (message) => complaints.push(message.text()))
    page.on('pageerror', (error) => complaints.push(error.message))
    await page.reload()
    await page.setInputFiles('[type=file]', PICTURE)

    await expect.poll(() => previewWidth(page), PATIENT).toBeGreaterThan(0)
    expect([...origins]).toEqual([url])
    expect(complaints).toEqual([])
  })

  it('shows no image for a file that is no picture, or a damaged one', async () => {
    const { page } = await openDemo()
    const damaged = { ...PICTURE, name: 'damaged.png', buffer: Buffer.from([255, 216, 255, 0]) }
    await page.setInputFiles('[type=file]', [textFile('fake.png', 'text', 'image/png'), damaged])

    await expect.poll(() => page.locator('#files li').count(), PATIENT).toBe(2)
    await expect.poll(() => page.locator('#files img').count(), PATIENT).toBe(0)
    await page.reload()
    await expect.poll(() => page.locator('#files img').count(), PATIENT).toBe(0)
  })

  it('opens a private file by an expiring link, and not without', async () => {
    const { page } = await openDemo()
    await page.getByRole('switch').check()
    await page.setInputFiles('[type=file]', PICTURE)
    expect(await page.textContent('[data-state] .status')).toBe('Stored, private')
    await expect.poll(() => previewWidth(page), PATIENT).toBeGreaterThan(0)

    const follow = async (name) =>
      page.request.get(await page.getByRole('link', { name }).evaluate((link) => link.href))
    const linked = await follow('Signed link')
    expect(linked.url()).toContain('X-Amz-Expires=60&')
    expect((await linked.body()).equals(PICTURE.buffer)).toBe(true)
    expect((await follow('Unsigned')).status()).toBe(403)
  })

  it('shows the progress of its 2 GB sample, and leaves no part behind when cancelled', async () => {
    const { page, directory, stored } = await openDemo()
    await throttle(page, 20_000_000)
    await page.getByRole('button', { name: 'Send a 2 GB sample' }).dblclick()
    await expect.poll(() => partsIn(directory), PATIENT).not.toEqual([])
    expect(await page.locator('#transfers .status').allTextContents()).toEqual([
      expect.stringMatching(/^\d+% of 2 GB$/),
    ])

    await page.getByRole('button', { name: 'Cancel' }).click()
    expect(await page.textContent('[data-state] .status')).toBe('Cancelled')
    await expect.poll(() => [...stagedIn(directory), ...partsIn(directory)], PATIENT).toEqual([])
    expect(stored()).toEqual([])
  })

  it('goes on after the line is cut', async () => {
    const { page, directory, stored } = await openDemo()
    await throttle(page, 5_000_000)
    await page.setInputFiles('[type=file]', sparseFile(LARGE))
    await expect.poll(() => partsIn(directory), PATIENT).not.toEqual([])

    await page.getByRole('button', { name: 'Cut the line' }).click()
    expect(await page.textContent('.message:not(:empty)')).toContain('Trying again')
    expect(await page.textContent('[data-state] .status')).toBe('Stored')
    expect(stored().map((path) => statSync(join(directory, path)).size)).toEqual([LARGE])
  })

  it('asks for a file again after a reload, and sends only what is missing', async () => {
    const { page, stored } = await openDemo()
    const file = sparseFile(LARGE)
    await page.getByRole('switch').check()
    const sentSince = await reloadAfterFirstPart(page, () =>
      page.setInputFiles('[type=file]', file),
    )
    expect(await page.textContent('[data-state=interrupted] .name')).toBe('large.bin')

    await page.setInputFiles('[type=file]', file)
    expect(await page.textContent('[data-state=stored] .status')).toBe('Stored, private')
    expect({ parts: sentSince(), files: stored().length }).toEqual({ parts: [2, 3], files: 1 })
  })

  it('names the same folder in its policy and in its refusal', async () => {
    const { page } = await openDemo()
    await page.getByRole('button', { name: 'Change the folder' }).click()
    const folderIn = async (selector) => /files\/\w+\//.exec(await page.textContent(selector))[0]
    expect(await folderIn('[data-state=refused] .message')).toBe(await folderIn('#policy dl'))
  })

  it.each([
    ['Change the folder', '403 AccessDenied', 'elsewhere/note.txt'],
    ['Add a field', '403 AccessDenied', 'Every field needs a condition'],
    ['Use an old form', '403 AccessDenied', 'expired 5 minutes ago'],
    ['Send an empty file', '400 EntityTooSmall', 'The file is empty'],
  ])('shows a refusal and its hint for "%s"', async (name, status, hint) => {
    const { page, stored } = await openDemo()
    await page.getByRole('button', { name }).click()

    expect(await page.textContent('[data-state=refused] .status')).toBe(status)
    expect(await page.textContent('[data-state=refused] .hint')).toContain(hint)
    expect(stored()).toEqual([])
  })

  it('holds a file to the size that it shows', async () => {
    const { page } = await openDemo()
    expect(await page.textContent('#policy dl')).toContain('1 byte to 5 GB')
    await page.setInputFiles('[type=file]', sparseFile(5_000_000_001))
    expect(await page.textContent('[data-state] .message')).toBe('This file is larger than 5 GB.')
    expect(await page.textContent('[data-state] .status')).toBe('400 EntityTooLarge')
  })

  it('says so when the server has stopped', async () => {
    const { page, stop } = await openDemo()
    await stop()
    await page.setInputFiles('[type=file]', textFile('note.txt'))
    expect(await page.textContent('.message:not(:empty)')).toContain('cannot be reached')
    await page.getByRole('button', { name: 'Add a field' }).click()
    expect(await page.textContent('[data-state] .message')).toContain('The connection failed')
  })

  it("keeps a file's name as text, and within a phone's width", async () => {
    const { page } = await openDemo({ viewport: { width: 320, height: 640 } })
    const name = `"><img id=injected> & ${'long'.repeat(30)}.<b>`
    await page.setInputFiles('[type=file]', textFile(name))

    expect(await page.textContent('#files .name')).toBe(name)
    expect(await page.textContent('#transfers .name')).toBe(name)
    expect(await page.locator('#injected, b').count()).toBe(0)
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
  })

  it('uploads without JavaScript, and comes back with the list', async () => {
    const { page } = await openDemo({ javaScriptEnabled: false })
    expect((await submitForm(page, PICTURE)).status()).toBe(303)

    expect(new URL(page.url()).pathname).toBe('/')
    expect(await page.textContent('[data-state=stored] .name')).toMatch(
      /^files\/\w+\/picture\.png$/,
    )
    expect(await previewWidth(page)).toBeGreaterThan(0)
  })

  it('shows a refusal without JavaScript', async () => {
    const { page } = await openDemo({ javaScriptEnabled: false })
    expect((await submitForm(page, textFile('empty.txt', ''))).status()).toBe(400)
    expect(await page.textContent('[data-state=refused] .hint')).toContain('The file is empty')
  })
})
