import cookieParser from 'cookie-parser'
import { describe, expect, it } from 'vitest'
import { memoryStore, renderForm, serveObjects } from '../../lib/index.ts'
import { bucket, endpoint, sign, temporaryDirectory } from '../support/endpoint.ts'
import { startScript } from '../support/process.ts'
import { servePage } from './browser-pages.ts'
import { submitForm, textFile, useChromium } from './chromium.ts'

const open = useChromium()

const SCRIPT = `<script>document.getElementById('state').textContent = 'ran'</script>`

describe.each([
  ['text/html', `<!doctype html><p id="state">inert</p>${SCRIPT}`],
  [
    'image/svg+xml',
    `<svg xmlns="http://www.w3.org/2000/svg"><text id="state" y="20">inert</text>${SCRIPT}</svg>`,
  ],
])('an uploaded %s file', (type, content) => {
  it('runs no script when opened, though it would if served plainly', async () => {
    const store = memoryStore()
    const route = await endpoint(
      { store },
      {
        after(app) {
          app.use('/photos', serveObjects({ bucket, store }))
          app.get('/plainly', async (req, res) => res.type(type).send(await route.text()))
        },
      },
    )
    const fields = sign({ fields: { acl: 'public-read', 'Content-Type': type } })
    const { location } = (await route.post(fields, content)).headers

    const page = await open(location)
    expect(await page.textContent('#state')).toBe('inert')
    await page.goto(new URL('/plainly', location).href)
    expect(await page.textContent('#state')).toBe('ran')
  })
})

describe("an unsigned form that relies on the user's cookie", () => {
  const fields = { key: 'file.txt', success_action_status: '201' }

  /** Another port is another origin but the same site, so SameSite does not hold the cookie back. */
  async function postFrom(whose, { trusted = false } = {}) {
    let form
    const sendForm = (req, res) => res.send(renderForm(form))
    const other = await servePage('', (app) => app.get('/form', sendForm))
    const cookies = []
    const route = await endpoint(
      {
        anonymous(req) {
          cookies.push(req.cookies.sid)
          return req.cookies.sid === 'logged-in'
        },
        trustedOrigins: trusted ? [other] : [],
      },
      {
        before(app) {
          app.use(cookieParser()).get('/form', sendForm)
          app.get('/login', (req, res) => res.cookie('sid', 'logged-in').send('Welcome'))
        },
      },
    )
    form = { url: route.url, fields }
    const own = new URL(route.url).origin

    const page = await open(`${own}/login`)
    await page.goto(`${{ own, other }[whose]}/form`)
    const status = (await submitForm(page, textFile('file.txt'))).status()
    expect(cookies).toEqual(['logged-in'])
    return { status, shown: await page.content(), stored: await route.text() }
  }

  it("is refused from another origin's page, though the cookie came with it", async () => {
    expect(await postFrom('other')).toEqual({
      status: 403,
      shown: expect.stringContaining('came from another origin'),
      stored: undefined,
    })
  })

  it("passes from the app's own page", async () => {
    expect(await postFrom('own')).toMatchObject({ status: 201, stored: 'hello' })
  })

  it('passes from an origin that the route trusts', async () => {
    const answer = await postFrom('other', { trusted: true })
    expect(answer).toMatchObject({ status: 201, stored: 'hello' })
  })
})

describe('the login example', () => {
  it.each(['/signed', '/unsigned'])('uploads to %s from its own page', async (action) => {
    const script = new URL('../../examples/login.ts', import.meta.url)
    const { url } = await startScript(script, { env: { UPLOAD_DIR: temporaryDirectory() } })
    const page = await open(url)
    await page.getByText('Log in as a guest').click()

    const form = page.locator(`form[action="${action}"]`)
    const { location } = (await submitForm(page, textFile('note.txt'), form)).headers()
    expect(await (await page.request.get(location)).text()).toBe('hello')
  })
})
