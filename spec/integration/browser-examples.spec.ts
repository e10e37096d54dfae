import { describe, expect, it } from 'vitest'
import { stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { startScript } from '../support/process.ts'
import { LARGE, partsIn, reloadAfterFirstPart, storedIn } from './example-parts.ts'
import { sparseFile, textFile, throttle, useChromium } from './chromium.ts'

const open = useChromium()

const PATIENT = { timeout: 30_000 }

describe('the file-sharing example', () => {
  async function logIn() {
    const directory = temporaryDirectory()
    const script = new URL('../../examples/file-sharing/server.ts', import.meta.url)
    const { url, stop } = await startScript(script, { env: { UPLOAD_DIR: directory } })
    const page = await open(url, { locale: 'en-GB' })
    await page.getByRole('button', { name: 'Log in as a guest' }).click()
    const row = (name) => page.getByRole('listitem').filter({ hasText: name })
    async function choose(files) {
      await page.waitForSelector('main')
      await page.setInputFiles('[type=file]', files)
    }
    return {
      page,
      stop,
      directory,
      choose,
      button: (file, name) => row(file).getByRole('button', { name }),
      status: (file) => row(file).locator('output:not(:empty)').textContent(),
      listed: () => page.locator('#files .name').allTextContents(),
      async upload(file) {
        await choose(file)
        await page.getByRole('link', { name: file.name }).waitFor()
      },
    }
  }

  it('uploads a private file, shares it, and deletes it', async () => {
    const { page, button, upload, listed, directory } = await logIn()
    const name = '<b>Q3 & 100% #1?.txt'
    const hrefOf = (name) => page.getByRole('link', { name }).evaluate((link) => link.href)
    await upload(textFile(name))
    // No second press can send it again.
    expect(await page.inputValue('[type=file]')).toBe('')

    const own = await hrefOf(name)
    expect(await (await page.request.get(own)).text()).toBe('hello')
    expect((await get(own)).status).toBe(403)

    await button(name, 'Share').click()
    const link = await hrefOf('Link for one hour')
    expect((await get(link)).text).toBe('hello')

    page.on('dialog', (dialog) => dialog.accept())
    await button(name, 'Delete').click()
    await expect.poll(listed, PATIENT).toEqual([])
    expect((await get(link)).status).toBe(404)
    expect(storedIn(directory)).toEqual([])
  })

  it('lists the newest first, with size and date, an empty file too', async () => {
    const { page, upload } = await logIn()
    await upload(textFile('b.txt', 'x'.repeat(1500)))
    await upload(textFile('c.txt', ''))
    await upload(textFile('a.txt'))
    const shown = () => page.locator('#files :is(.name, small)').allTextContents()
    const details = (size) => expect.stringMatching(`^${size} · \\d+ \\w+ \\d{4}, \\d+:\\d+$`)
    const expected = [
      ['a.txt', details('5 bytes')],
      ['c.txt', details('0 bytes')],
      ['b.txt', details('1.5 kB')],
    ].flat()

    expect(await shown()).toEqual(expected)
    await page.reload()
    await expect.poll(shown, PATIENT).toEqual(expected)
  })

  it('takes several files, each with its own progress, Cancel and refusal', async () => {
    const { page, choose, button, status, listed, directory } = await logIn()
    const slow = sparseFile(90_000_000, 'slow.bin')
    await throttle(page, 500_000)
    await choose([slow, sparseFile(90_000_000, 'other.bin'), sparseFile(5_000_000_001, 'huge.bin')])
    await choose([slow, sparseFile(5, 'small.bin')])

    expect(await status('huge.bin')).toBe('This file is larger than 5 GB.')
    await expect.poll(listed, PATIENT).toEqual(['small.bin'])
    const moving = () =>
      page.locator('progress').evaluateAll((bars) => bars.map(({ value }) => value > 0))
    await expect.poll(moving, PATIENT).toEqual([true, true])

    await button('slow.bin', 'Cancel').click()
    expect(await status('slow.bin')).toBe('The upload was cancelled.')
    expect(await moving()).toEqual([true])
    await button('other.bin', 'Cancel').click()
    await expect.poll(() => [...stagedIn(directory), ...partsIn(directory)], PATIENT).toEqual([])
    expect(storedIn(directory)).toHaveLength(1)
  })

  it('goes on with a large file after a reload', async () => {
    const { page, choose, listed } = await logIn()
    const file = sparseFile(LARGE)
    const sentSince = await reloadAfterFirstPart(page, () => choose(file))

    await choose(file)
    await expect.poll(listed, PATIENT).toEqual(['large.bin'])
    expect(sentSince()).toEqual([2, 3])
  })

  it('stores and lists one copy when a reload hid the answer', async () => {
    const { page, choose, listed, directory } = await logIn()
    const file = sparseFile(LARGE)
    await page.route('**/complete', (route) => route.fetch(), { times: 1 })
    await choose(file)
    await expect.poll(() => storedIn(directory), PATIENT).toHaveLength(1)
    await page.reload()

    await choose(file)
    await page.waitForSelector('#uploads li', { state: 'detached' })
    expect(await listed()).toEqual(['large.bin'])
    expect(storedIn(directory)).toHaveLength(1)
  })

  it('asks before it deletes, and a double click deletes one file', async () => {
    const { page, button, upload, listed, directory } = await logIn()
    await upload(textFile('a.txt'))
    await upload(textFile('b.txt'))
    const questions = []
    page.on('dialog', (dialog) =>
      questions.push(dialog.message()) === 1 ? dialog.dismiss() : dialog.accept(),
    )

    await button('a.txt', 'Delete').click()
    await button('b.txt', 'Delete').click()
    await expect.poll(listed, PATIENT).toEqual(['a.txt'])
    // The second half lands on the next file's button, which has moved under the pointer.
    await page.mouse.down({ clickCount: 2 })
    await page.mouse.up({ clickCount: 2 })

    expect(questions).toEqual(['Delete a.txt?', 'Delete b.txt?'])
    expect(storedIn(directory)).toEqual([expect.stringMatching(/a\.txt$/)])
  })

  it('says so when the login is gone, or the server is down', async () => {
    const { page, stop, choose, button, upload, status } = await logIn()
    const failures = async () => ({
      share: await button('a.txt', 'Share')
        .click()
        .then(() => status('a.txt')),
      remove: await button('a.txt', 'Delete')
        .click()
        .then(() => status('a.txt')),
    })
    page.on('dialog', (dialog) => dialog.accept())
    await upload(textFile('a.txt'))

    await page.context().clearCookies()
    expect(await failures()).toEqual({ share: 'Please log in.', remove: 'Please log in.' })
    expect(await page.getByRole('button', { name: 'Log in' }).isVisible()).toBe(true)
    await choose(textFile('b.txt'))
    expect(await status('b.txt')).toBe('Please log in.')

    await stop()
    const unreachable = 'The server cannot be reached. Please try again.'
    expect(await failures()).toEqual({ share: unreachable, remove: unreachable })
  })
})
