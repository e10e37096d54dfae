import { launch } from 'puppeteer-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { freePort } from './free-port.ts'
import { installSystemPackages } from './system-packages.ts'

/** A proxy that is not there, so that Firefox calls nobody. Loopback bypasses it. */
const offline = (port) => ({
  'network.proxy.type': 1,
  'network.proxy.http': '127.0.0.1',
  'network.proxy.http_port': port,
  'network.proxy.ssl': '127.0.0.1',
  'network.proxy.ssl_port': port,
  'network.proxy.failover_direct': false,
  'network.proxy.allow_bypass': false,
  'network.dns.disablePrefetch': true,
  'network.trr.mode': 5,
})

/** Runs Firefox for a file's tests. Gives a function that opens a page with fresh storage. */
export function useFirefox() {
  let browser
  beforeAll(async () => {
    installSystemPackages('firefox-esr')
    browser = await launch({
      browser: 'firefox',
      executablePath: '/usr/bin/firefox-esr',
      timeout: 120_000,
      extraPrefsFirefox: { ...offline(await freePort()), 'media.autoplay.default': 0 },
    })
  })
  afterAll(() => browser?.close())

  return async (url) => {
    const context = await browser.createBrowserContext()
    onTestFinished(() => context.close())
    const page = await context.newPage()
    await page.goto(url)
    // Under Playwright's name, so that one test can drive both browsers.
    page.setInputFiles = async (selector, path) => (await page.$(selector)).uploadFile(path)
    return page
  }
}
