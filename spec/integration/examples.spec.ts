import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, statSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { S3Client } from '@aws-sdk/client-s3'
import { createPresignedPost } from '@aws-sdk/s3-presigned-post'
import cookieParser from 'cookie-parser'
import request from 'supertest'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import * as lib from '../../lib/index.ts'
import { postFile } from '../../lib/testing/index.ts'
import { credentials, filesIn, temporaryDirectory } from '../support/endpoint.ts'
import { begin, get, listen, post, send } from '../support/http.ts'
import { formBody } from '../support/multipart.ts'
import { startScript, TSX } from '../support/process.ts'

const PNG = readFileSync(new URL('../../docs/demo.png', import.meta.url))

const pathOf = (name) => fileURLToPath(new URL(`../../examples/${name}`, import.meta.url))

async function startExample(name, env) {
  const directory = temporaryDirectory()
  const { url, stop } = await startScript(pathOf(name), { env: { UPLOAD_DIR: directory, ...env } })
  return {
    url,
    stop,
    directory,
    json: async (path, headers) => JSON.parse((await get(url + path, headers)).text),
    submit: (form, content, { fields, ...options } = {}) =>
      post(new URL(form.url, url).href, { ...form.fields, ...fields }, content, options),
    stored: () => filesIn(directory).filter((path) => !path.startsWith('.')),
  }
}

describe('the demo', () => {
  const startDemo = (env) => startExample('demo/server.ts', env)

  it('stores files in ./uploads, and serves them back', async () => {
    const cwd = temporaryDirectory()
    const { url } = await startScript(pathOf('demo/server.ts'), { cwd, env: { UPLOAD_DIR: '' } })
    const form = JSON.parse((await get(`${url}/form`)).text)
    const { status, headers } = await post(url + form.url, form.fields, 'hello')
    expect(status).toBe(204)
    expect(
      readFileSync(
        join(cwd, 'uploads/demo', form.fields.key.replace('${filename}', 'file.txt')),
        'utf8',
      ),
    ).toBe('hello')
    expect((await get(headers.location)).text).toBe('hello')
  })

  it('moves to a free port when the default one is taken, but not from a given one', async () => {
    // If something else has the port already, that serves as well.
    const squatter = createServer().listen(3000, '127.0.0.1')
    onTestFinished(() => void squatter.close())
    await once(squatter, 'listening').catch((error) => expect(error.code).toBe('EADDRINUSE'))

    const { url } = await startDemo({ PORT: '' })
    expect(new URL(url).port).not.toBe('3000')
    expect((await get(url)).text).toContain('Drop files here')
    await expect(startDemo({ PORT: new URL(url).port })).rejects.toThrow('EADDRINUSE')
  })

  it('has a secret of its own in each directory', async () => {
    const unset = { SECRET_ACCESS_KEY: '' }
    const [one, other] = await Promise.all([startDemo(unset), startDemo(unset)])
    const { error } = await other.submit(await one.json('/form'))
    expect(error.Code).toBe('SignatureDoesNotMatch')
  })

  it('keeps its files, forms and links across a restart, and its secret to itself', async () => {
    const first = await startDemo({ SECRET_ACCESS_KEY: '' })
    const { body } = await postFile(request(first.url), '/uploads', { file: 'kept' })
    const form = await first.json('/form')
    await first.stop()

    const second = await startDemo({ SECRET_ACCESS_KEY: '', UPLOAD_DIR: first.directory })
    expect((await get(`${second.url}/files`)).text).toContain('4 bytes, private')
    expect((await get(body.url.replace(first.url, second.url))).text).toBe('kept')
    expect((await second.submit(form)).status).toBe(204)
    expect(statSync(join(first.directory, '.secret_access_key')).mode & 0o777).toBe(0o600)
  })

  it("takes the AWS SDK's forms with credentials from the environment", async () => {
    const demo = await startDemo({
      ACCESS_KEY_ID: credentials.accessKeyId,
      SECRET_ACCESS_KEY: credentials.secretAccessKey,
    })
    const client = new S3Client({
      endpoint: demo.url,
      credentials: { ...credentials },
      region: 'us-east-1',
      forcePathStyle: true,
    })
    const form = await createPresignedPost(client, { Bucket: 'demo', Key: 'sdk/${filename}' })
    expect((await demo.submit(form)).status).toBe(204)
    expect(demo.stored()).toEqual(['demo/sdk/file.txt'])
    expect((await get(`${demo.url}/files`)).text).toContain('5 bytes, private')
  })

  it('says when it lists only the newest files', async () => {
    const demo = await startDemo()
    const form = await demo.json('/form')
    for (let n = 1; n <= 24; n++) await demo.submit(form, 'hello', { filename: `${n}.txt` })
    expect((await get(`${demo.url}/files`)).text).not.toContain('The newest')

    await demo.submit(form, 'hello', { filename: '25.txt' })
    expect((await get(`${demo.url}/files`)).text).toContain('The newest 24 of 25 files.')
  })

  it('refuses with XML, or with the page when a browser posted the plain form', async () => {
    const demo = await startDemo()
    const form = await demo.json('/form?expired')
    expect((await demo.submit(form)).error.Message).toContain('Policy expired')
    const page = await demo.submit(form, 'hello', { headers: { Accept: 'text/html' } })
    expect(page.status).toBe(403)
    expect(page.text).toContain('<p class="hint">The form expired 5 minutes ago.')
  })
})

describe('routes.ts', () => {
  it('takes only small pictures as avatars', async () => {
    const app = await startExample('routes.ts')
    const { avatars } = await app.json('/forms')
    const filename = 'me.png'
    const large = Buffer.concat([PNG, Buffer.alloc(1_000_000)])
    expect((await app.submit(avatars, 'text', { filename })).error.Code).toBe('InvalidArgument')
    expect((await app.submit(avatars, large, { filename })).error.Code).toBe('EntityTooLarge')

    const { headers } = await app.submit(avatars, PNG, { filename })
    expect((await get(headers.location)).headers['content-type']).toBe('image/png')
  })

  it('takes a report once', async () => {
    const app = await startExample('routes.ts')
    const { reports } = await app.json('/forms')
    expect((await app.submit(reports)).status).toBe(201)
    expect((await app.submit(reports, 'again', { filename: 'other.txt' })).status).toBe(403)
    expect((await app.submit((await app.json('/forms')).reports)).status).toBe(412)
    expect(app.stored()).toEqual(['reports/team/file.txt'])
  })

  it('takes unsigned forms only in the inbox, under a key of its own', async () => {
    const app = await startExample('routes.ts')
    const { inbox } = await app.json('/forms')
    expect((await app.submit({ ...inbox, url: '/reports' })).status).toBe(403)
    expect((await app.submit(inbox)).status).toBe(201)
    expect(app.stored()).toEqual([expect.stringMatching(/^inbox\/[\da-f-]{36}$/)])
    expect((await get(app.url)).text.match(/<form /g)).toHaveLength(3)
  })
})

describe.each(['signed', 'unsigned'])('login.ts, with %s forms', (kind) => {
  async function logIn(app) {
    const answer = await send(`${app.url}/login`)
    const headers = { Cookie: answer.headers['set-cookie'][0].split(';')[0] }
    return { headers, form: (await app.json('/forms', headers))[kind] }
  }

  it('stores a file that only its owner can read', async () => {
    const app = await startExample('login.ts')
    const [{ form, headers }, other] = [await logIn(app), await logIn(app)]
    const { location } = (await app.submit(form, 'mine', { headers })).headers
    expect((await get(location, headers)).text).toBe('mine')
    expect((await get(location, other.headers)).status).toBe(403)
    expect((await get(location)).status).toBe(403)
  })

  it("refuses another's cookie, a tampered one, none, and one that has logged out", async () => {
    const app = await startExample('login.ts')
    const [{ form, headers }, other] = [await logIn(app), await logIn(app)]
    const statusWith = async (headers) => (await app.submit(form, 'hello', { headers })).status
    expect(await statusWith(other.headers)).toBe(403)
    expect(await statusWith({ Cookie: `${headers.Cookie}x` })).toBe(403)
    expect(await statusWith({})).toBe(403)
    await send(`${app.url}/logout`, undefined, headers)
    expect(await statusWith(headers)).toBe(403)
    expect((await get(`${app.url}/forms`, headers)).status).toBe(403)
    expect(app.stored()).toEqual([])
  })

  it('refuses a field that the user adds', async () => {
    const app = await startExample('login.ts')
    const { form, headers } = await logIn(app)
    const { error } = await app.submit(form, 'hello', { headers, fields: { acl: 'public-read' } })
    expect(error.Message).toContain('Extra input fields: acl')
  })
})

describe('own-multer.ts', () => {
  it("stores what passes multer's limit and the quota, and nothing else", async () => {
    const app = await startExample('own-multer.ts')
    const form = await app.json('/form')
    const upload = (filename, size) => app.submit(form, Buffer.alloc(size), { filename })
    const keyOf = (filename) => form.fields.key.replace('${filename}', filename)

    const { text } = await upload('a', 900_000)
    expect(JSON.parse(text)).toMatchObject({ key: keyOf('a'), size: 900_000, bytesLeft: 1_100_000 })
    expect((await upload('b', 1_000_001)).error.Code).toBe('EntityTooLarge')
    expect((await upload('a', 0)).error.Code).toBe('EntityTooSmall')
    expect((await upload('c', 900_000)).status).toBe(201)
    expect((await upload('d', 900_000)).error.Message).toBe('The quota is used up.')
    expect(app.stored()).toEqual(['a', 'c'].map((name) => `attachments/${keyOf(name)}`))
  })

  /** Runs the example in this process, with `beforeCommit` before each of its store's commits. */
  async function startWith(beforeCommit) {
    const store = lib.memoryStore()
    async function stage(...args) {
      const staged = await store.stage(...args)
      return {
        discard: () => staged.discard(),
        commit: (...args) => beforeCommit().then(() => staged.commit(...args)),
      }
    }
    let app
    vi.resetModules()
    vi.doMock('express-s3-post', () => ({ ...lib, diskStore: () => ({ ...store, stage }) }))
    vi.doMock('../../examples/settings.ts', () => ({ credentials, directory: '' }))
    vi.doMock('../../examples/listen.ts', () => ({ listen: (given) => void (app = given) }))
    await import('../../examples/own-multer.ts')

    const sockets = []
    const origin = await listen(app, (server) => server.on('connection', (s) => sockets.push(s)))
    const { fields } = JSON.parse((await get(`${origin}/form`)).text)
    return { url: `${origin}/attachments`, fields, sockets }
  }

  it.each([
    ['keeps the charge for a commit that succeeds', () => {}, 2_000_000 - 1000 - 1],
    [
      'refunds a commit that fails',
      () => Promise.reject(new lib.S3Error('AccessDenied')),
      2_000_000 - 1,
    ],
  ])('%s after the client has left', async (_, outcome, bytesLeft) => {
    const beforeCommit = vi.fn(async () => {})
    const { url, fields, sockets } = await startWith(beforeCommit)
    const { req, response } = begin(url)
    beforeCommit.mockImplementationOnce(async () => {
      req.destroy()
      await new Promise((resolve) => sockets.at(-1).on('close', resolve))
      return outcome()
    })
    req.end(formBody(fields, Buffer.alloc(1000)))
    await expect(response).rejects.toThrow('socket hang up')
    await expect.poll(() => beforeCommit.mock.settledResults[0].type).not.toBe('incomplete')

    const { text } = await post(url, fields, '1', { filename: 'next.txt' })
    expect(JSON.parse(text)).toMatchObject({ bytesLeft })
  })
})

describe('uppy/server.ts', () => {
  it('serves Uppy, and a form whose URL and key join to the stored file', async () => {
    const app = await startExample('uppy/server.ts')
    for (const path of ['/', '/page.js', '/page.css']) {
      expect((await get(app.url + path)).status).toBe(200)
    }
    const form = (await request(app.url).post('/pictures/form').send({ name: 'a.png' })).body
    expect((await app.submit(form, PNG)).status).toBe(200)
    expect((await get(`${form.url}/${form.fields.key}`)).body.equals(PNG)).toBe(true)
  })
})

describe.each([
  ['testing/app.test.ts', 3],
  ['file-sharing/app.test.ts', 6],
])('%s', (suite, count) => {
  it('passes under node:test', async () => {
    const args = [...TSX, '--test', '--test-reporter=tap', pathOf(suite)]
    const { stdout } = await promisify(execFile)(process.execPath, args)
    expect(stdout).toContain(`\n# pass ${count}\n# fail 0\n`)
  })
})

describe.each(['login.ts', 'file-sharing/server.ts'])('%s', (name) => {
  it('signs its cookies with another secret than its uploads', async () => {
    const env = { SECRET_ACCESS_KEY: 'for uploads', COOKIE_SECRET: '' }
    const app = await startExample(name, env)
    const [, signed] = /=([^;]+)/.exec((await send(`${app.url}/login`)).headers['set-cookie'][0])
    const opens = (secret) => !!cookieParser.signedCookie(decodeURIComponent(signed), secret)

    expect({
      uploads: opens(env.SECRET_ACCESS_KEY),
      cookies: opens(readFileSync(join(app.directory, '.cookie_secret'), 'utf8')),
    }).toEqual({ uploads: false, cookies: true })
  })
})
