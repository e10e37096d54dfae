import connect from 'connect'
import express from 'express'
import express4 from 'express4'
import { describe, expect, test } from 'vitest'
import { memoryStore, uploadRoute } from '../../lib/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { get, listen, post, send } from '../support/http.ts'
import { JSON_TYPE, route, routeClient } from '../support/route.ts'

const files = (options) =>
  uploadRoute({
    bucket,
    credentials,
    store: memoryStore(),
    fields: { acl: 'public-read' },
    authorizeUpload: () => ({ key: 'form' }),
    ...options,
  })

describe.each([
  ['Express 5', '/a/files', () => express().use('/a', express.Router().use('/files', files()))],
  ['Express 4', '/files', () => express4().use(express4.json()).use('/files/', files())],
  ['Connect', '/files', () => connect().use('/files', files())],
  ['the root of Express', '', () => express().use(files())],
  ['node:http', '', files],
])('in %s', (_, path, makeApp) => {
  test('a route takes an upload, and serves the key "form"', async () => {
    const url = (await listen(makeApp())) + path
    expect((await routeClient(url).upload()).json.url).toBe(`${url}/form`)
    expect((await get(`${url}/form`)).text).toBe('hello')
  })

  test('trailing slashes and queries change nothing', async () => {
    const url = (await listen(makeApp())) + path
    for (const [asked, posted] of [
      ['/form/?a=1', ''],
      ['/form', '/?b=2'],
    ]) {
      const form = JSON.parse((await send(url + asked, '{"name":""}', JSON_TYPE)).text)
      expect([form.url, (await post(url + posted, form.fields)).status]).toEqual([url, 200])
    }
  })

  test.each(['//form', '/form//', '//'])(
    '"%s" is no endpoint, as a guard would not match it',
    async (spelling) => {
      const url = (await listen(makeApp())) + path
      const { status } = await send(url + spelling, '{"name":""}', JSON_TYPE)
      expect(status).toBe(makeApp === files ? 405 : 404)
    },
  )

  test('other requests are passed on, or refused where nothing follows', async () => {
    const url = (await listen(makeApp())) + path
    const answers = [get(`${url}/`), post(`${url}/other`, {}), get(`${url}/form`, {}, 'DELETE')]
    for (const { status } of await Promise.all(answers)) {
      expect(status).toBe(makeApp === files ? 405 : 404)
    }
  })
})

test('a form is good only on the path that issued it', async () => {
  const afterUpload = (upload, req) => req.params.team
  const url = await listen(express().use('/teams/:team/files', files({ afterUpload })))
  const [one, two] = [1, 2].map((team) => routeClient(`${url}/teams/${team}/files`))
  const fields = await one.form()
  expect((await two.post(fields)).error.Reason).toBe('bad-signature')
  expect((await one.post(fields)).json.result).toBe('1')
})

test('a form is good only for the bucket that it was issued for', async () => {
  const app = await route({ bucket: (req) => req.get('tenant') })
  const fields = await app.form(undefined, { tenant: 'one' })
  expect((await app.post(fields, 'a', { headers: { tenant: 'two' } })).status).toBe(403)
  expect((await app.post(fields, 'a', { headers: { tenant: 'one' } })).status).toBe(200)
})

test('a trusted proxy shapes the URLs, and a form is not bound to its host', async () => {
  const app = await route({}, { before: (app) => app.set('trust proxy', 'loopback') })
  const proxied = { 'X-Forwarded-Proto': 'https', 'X-Forwarded-Host': 'app.invalid' }
  const { url, fields } = (await app.ask(undefined, proxied)).json
  expect([url, (await app.post(fields)).status]).toEqual(['https://app.invalid/files', 200])
})

test('mounting on a route is a fault that says so', async () => {
  const errors = []
  const app = express().post('/files/form', files({ onError: (error) => errors.push(error) }))
  expect((await routeClient(`${await listen(app)}/files`).ask()).status).toBe(500)
  expect(errors[0].message).toContain('with use()')
})

describe('with cors', () => {
  const origin = 'https://app.invalid'
  const open = () => route({ cors: { origin, credentials: true }, trustedOrigins: [origin] })
  const allowed = {
    'access-control-allow-origin': origin,
    'access-control-allow-credentials': 'true',
  }

  test.each([
    ['POST', '/form'],
    ['POST', ''],
    ['GET', '/a/key'],
    ['GET', '/form'],
  ])('the preflight of %s "%s" passes', async (method, path) => {
    const asked = { Origin: origin, 'Access-Control-Request-Method': method }
    const { status, headers } = await get((await open()).url + path, asked, 'OPTIONS')
    expect({ status, ...headers }).toMatchObject({ status: 204, ...allowed })
    expect(headers['access-control-allow-methods']).toContain(method)
  })

  test('answers and refusals can be read', async () => {
    const app = await open()
    const stored = await app.upload()
    const others = [app.ask(), app.ask({}), app.post({}), get(stored.json.url), get(`${app.url}/a`)]
    for (const { headers } of [stored, ...(await Promise.all(others))]) {
      expect(headers).toMatchObject(allowed)
    }
    expect(stored.headers['access-control-expose-headers']).toBe('ETag,Location,Retry-After')
  })
})
