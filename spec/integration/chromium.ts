import { execFileSync } from 'node:child_process'
import { truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { temporaryDirectory } from '../support/endpoint.ts'
import { installSystemPackages } from './system-packages.ts'

const OFFLINE = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-quic',
  '--disable-sync',
  '--no-first-run',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
]

/** Runs Chromium for a file's tests. Gives a function that opens a page with a fresh profile. */
export function useChromium() {
  let browser
  beforeAll(async () => {
    installSystemPackages('chromium')
    const executablePath = execFileSync('sh', ['-c', 'command -v chromium']).toString().trim()
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', ...OFFLINE] })
  })
  afterAll(() => browser?.close())

  return async (url, options) => {
    const context = await browser.newContext(options)
    onTestFinished(() => context.close())
    const page = await context.newPage()
    await page.goto(url)
    return page
  }
}

/** Slows a page's uploads, so that a test can see one under way. */
export async function throttle(page, bytesPerSecond) {
  const session = await page.context().newCDPSession(page)
  await session.send('Network.enable')
  await session.send('Network.emulateNetworkConditions', {
    offline: false,
    latency: 0,
    downloadThroughput: -1,
    uploadThroughput: bytesPerSecond,
  })
}

/** A file of zeros that takes no room on the disk. */
export function sparseFile(size, name = 'large.bin') {
  const path = join(temporaryDirectory(), name)
  writeFileSync(path, '')
  truncateSync(path, size)
  return path
}

export const textFile = (name, text = 'hello', mimeType = 'text/plain') => ({
  name,
  mimeType,
  buffer: Buffer.from(text),
})

/** Submits a plain form with a file, and gives the POST's response once the next page is shown. */
export async function submitForm(page, file, form = page.locator('form').first()) {
  await form.locator('[type=file]').setInputFiles(file)
  const [response] = await Promise.all([
    page.waitForResponse((response) => response.request().method() === 'POST'),
    page.waitForEvent('load'),
    form.locator('[type=submit]').click(),
  ])
  return response
}
