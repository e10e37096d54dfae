import { randomBytes } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest'
import { sign, stagedIn } from '../../support/endpoint.ts'
import { begin, beginHttp2 } from '../../support/http.ts'
import { root } from '../../support/installing.ts'
import { aroundFile, bytesOf, formBody, MULTIPART } from '../../support/multipart.ts'
import { startProcess } from '../../support/process.ts'
import { md5 } from '../../support/store-contract.ts'
import { HOSTS } from './hosts.ts'
import { compileApp, installHosts } from './project.ts'

const project = mkdtempSync(join(tmpdir(), 's3-post-hosts-'))
const content = randomBytes(1_900_000)
const png = bytesOf(
  Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex'),
  Buffer.alloc(17),
  Buffer.from('0000000049444154', 'hex'),
  content,
)
const overLimit = Buffer.alloc(2_600_000)

beforeAll(() => installHosts(project))
afterAll(() => rmSync(project, { recursive: true, force: true }), 120_000)

test('the hosts run the oldest multer that the package accepts', () => {
  const manifest = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const { version } = manifest(join(project, 'node_modules/multer'))
  expect(manifest(root).dependencies.multer).toBe(`^${version}`)
})

describe.each(Object.entries(HOSTS))('%s', { timeout: 20_000 }, (_, host) => {
  let server, url, uploads, stop

  beforeAll(async () => {
    const file = await compileApp(project, host.app, host.build)
    const [command, ...args] = host.command?.(file, project) ?? [process.execPath, file]
    uploads = mkdtempSync(join(project, 'uploads-'))
    server = await startProcess(command, args, {
      ready: /^(http:\S+)\n/m,
      cwd: project,
      env: { ...host.env, UPLOADS: uploads },
      onEnd: (end) => (stop = end),
    })
    url = server.match[1]
  })
  afterAll(() => stop?.())

  // An uncaught error, a process warning and a call of the default `onError` all print something.
  afterEach(async () => {
    const alive = await get('/photos/missing').catch((error) => error)
    expect(server.output()).toBe(server.match[0])
    expect(alive.status).toBe(403)
    await expect.poll(() => stagedIn(uploads), { timeout: 10_000 }).toEqual([])
  })

  const usual = { 'Accept-Encoding': 'gzip', ...(!host.http2 && { Connection: 'keep-alive' }) }

  function open(path, headers, method = 'POST') {
    const all = { ...usual, ...(method === 'POST' && MULTIPART), ...headers }
    return (host.http2 ? beginHttp2 : begin)(url + path, { method, headers: all })
  }

  async function send(path, body, headers, method) {
    const { req, response } = open(path, { 'Content-Length': body.length, ...headers }, method)
    req.end(body.length > 0 ? body : undefined)
    return response
  }

  const get = (path, headers) => send(path, '', headers, 'GET')
  const upload = (key, file, headers) => send('/photos', formBody(sign({ key }), file), headers)
  const askForForm = (file) =>
    send('/avatars/form', JSON.stringify(file), { 'Content-Type': 'application/json' })

  test('an upload, and its download', async () => {
    const { status, headers } = await upload('a/b.bin', content)
    expect([status, headers.etag]).toEqual([204, `"${md5(content)}"`])
    expect(headers['x-seen-type']).toBe(MULTIPART['Content-Type'])
    expect(headers.location.replace('https', 'http')).toBe(`${url}/photos/a%2Fb.bin`)
    const whole = await get('/photos/a%2Fb.bin')
    expect([whole.status, md5(whole.body)]).toEqual([200, md5(content)])
    const part = await get('/photos/a/b.bin', { Range: 'bytes=5-99999' })
    expect([part.status, md5(part.body)]).toEqual([206, md5(content.subarray(5, 100_000))])
  })

  test('an upload with no length, whose chunks end in what could be a boundary', async () => {
    const { head, tail } = aroundFile(sign({ key: 'lines' }))
    const lines = Buffer.alloc(500_000, '\r\n-')
    const { req, response } = open('/photos')
    req.write(bytesOf(head, lines))
    req.end(tail)
    expect((await response).headers.etag).toBe(`"${md5(lines)}"`)
  })

  test('a refusal in mid-body', async () => {
    const { head, tail } = aroundFile(sign({ key: 'large' }))
    const { req, response } = open('/photos')
    req.write(bytesOf(head, overLimit))
    if (host.buffered) req.end(tail)
    expect((await response).error.Code).toBe('EntityTooLarge')
    req.destroy()
    expect((await get('/photos/large')).status).toBe(403)
  })

  test('a refusal of the form', async () => {
    const forged = formBody({ ...sign(), 'X-Amz-Signature': '0' }, content)
    expect((await send('/photos', forged)).error.Code).toBe('SignatureDoesNotMatch')
  })

  test('a POST to a deeper path is left to the app', async () => {
    const { status } = await send('/photos/deeper', '{}', { 'Content-Type': 'application/json' })
    expect(status).toBe(404)
  })

  describe.each([
    ['before', 403],
    ['after', 200],
  ])("a hook's own answer, %s the upload", (hook, readStatus) => {
    const expressOnly = ['send', 'redirect', 'render', 'sendFile']
    test.each(['end', 'pipe', ...(host.plain ? [] : expressOnly)])('%s', async (how) => {
      const key = `${hook}-${how}`
      const { status, text } = await upload(key, content.subarray(0, 200_000), {
        [`X-${hook}`]: how,
      })
      if (how === 'redirect')
        expect([status, text]).toEqual([302, expect.stringContaining('/elsewhere')])
      else expect([status, text]).toEqual([418, 'own answer'])
      expect((await get(`/photos/${key}`)).status).toBe(readStatus)
    })
  })

  test('uploadRoute: a form, its upload, and a read through its link', async () => {
    const form = await askForForm({ name: 'a b.png', size: png.length, type: 'image/png' })
    const answer = await send('/avatars', formBody(JSON.parse(form.text).fields, png))
    const stored = JSON.parse(answer.text)
    expect(stored).toMatchObject({
      etag: expect.stringContaining(md5(png)),
      result: { bytes: png.length },
    })
    const { pathname, search } = new URL(stored.url, url)
    expect(md5((await get(pathname + search)).body)).toBe(md5(png))
    expect((await get(pathname)).status).toBe(403)
  })

  test('uploadRoute: refusals of a form and of a file', async () => {
    expect((await askForForm({ name: 'a.png', size: 3e6 })).error.Reason).toBe('too-large')
    const { fields } = JSON.parse((await askForForm({ name: 'a.png', type: 'image/png' })).text)
    const refusal = async (file) => (await send('/avatars', formBody(fields, file))).error.Reason
    expect(await refusal(bytesOf(png, overLimit))).toBe('too-large')
    expect(await refusal(Buffer.alloc(200_000, 'text '))).toBe('wrong-type')
  })
})
