/* global document */
import { describe, expect, it } from 'vitest'
import { filesIn, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { startScript } from '../support/process.ts'
import { sparseFile, textFile, throttle, useChromium } from './chromium.ts'

const open = useChromium()

const PATIENT = { timeout: 30_000 }

describe('the file-sharing example', () => {
  async function logIn() {
    const directory = temporaryDirectory()
    const script = new URL('../../examples/file-sharing/server.ts', import.meta.url)
    const page = await open((await startScript(script, { env: { UPLOAD_DIR: directory } })).url)
    const click = (name) => page.getByRole('button', { name, exact: true }).click()
    await click('Log in as a guest')
    await page.waitForSelector('body.user')
    return {
      page,
      click,
      directory,
      stored: () => filesIn(directory).filter((path) => !path.startsWith('.')),
      outcome: () => page.textContent('form:not(.busy) output:not(:empty)'),
      async upload(file) {
        await page.setInputFiles('[type=file]', file)
        await click('Upload')
      },
    }
  }

  it('uploads a private file, shares it, and deletes it', async () => {
    const { page, click, upload, stored } = await logIn()
    const name = '<b>Q3 & 100% #1?.txt'
    const hrefOf = (name) => page.getByRole('link', { name }).evaluate((link) => link.href)
    await upload(textFile(name))

    const own = await hrefOf(name)
    expect(await (await page.request.get(own)).text()).toBe('hello')
    expect((await get(own)).status).toBe(403)

    await click('Share')
    const link = await hrefOf('Link for one hour')
    expect((await get(link)).text).toBe('hello')

    await click('Delete')
    await page.waitForSelector('li', { state: 'detached' })
    expect((await get(link)).status).toBe(404)
    expect(stored()).toEqual([])
  })

  it('shows progress, cancels, and says why a file is refused', async () => {
    const { page, click, upload, outcome, directory, stored } = await logIn()
    await throttle(page, 500_000)
    await upload(sparseFile(90_000_000))
    await page.waitForFunction(() => document.querySelector('progress').value > 0)
    await click('Cancel')
    expect(await outcome()).toBe('The upload was cancelled.')
    await expect.poll(() => stagedIn(directory), PATIENT).toEqual([])

    await upload(sparseFile(100_000_001))
    expect(await outcome()).toBe('This file is larger than 100 MB.')
    expect(stored()).toEqual([])
  })
})
