import { describe, expect, test, vi } from 'vitest'
import { createForm, memoryStore, S3Error, s3Post, uploadRoute } from '../../lib/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { begin, get, post } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { PNG, route } from '../support/route.ts'
import { gate, moveClock, spiedStore } from '../support/spies.ts'
import { keysIn, md5 } from '../support/store-contract.ts'

const acl = { acl: 'public-read' }

describe('the answer', () => {
  test('describes the object, and carries the context to afterUpload and its result back', async () => {
    const app = await route({
      fields: acl,
      authorizeUpload: async (file) => ({ prefix: 'u/7/', context: { album: file.input } }),
      afterUpload: async ({ context, filename, object }) => [context, filename, object.size],
    })
    const file = { name: 'Cat.PNG', size: PNG.length, type: 'image/png', input: [1] }
    const fields = await app.form(file)
    const { json, headers } = await app.post(fields, PNG, { filename: 'other.exe' })
    expect(fields.key).toMatch(/^u\/7\/[\da-f-]{36}\.PNG$/)
    expect(json).toEqual({
      key: fields.key,
      size: PNG.length,
      etag: md5(PNG),
      contentType: 'image/png',
      url: `${app.url}/${fields.key}`,
      result: [{ album: [1] }, 'Cat.PNG', PNG.length],
    })
    expect(headers).toMatchObject({ etag: `"${md5(PNG)}"`, location: json.url })
    const read = await get(json.url)
    expect(read.body).toEqual(PNG)
    expect(read.headers['content-disposition']).toMatch(/^inline; filename="?Cat\.PNG"?$/)
  })

  test('has a link for a private object, which opens it until expiresAt', async () => {
    const app = await route()
    const { json, headers } = await app.upload()
    expect(headers.location).toBe(`${app.url}/${json.key}`)
    expect((await get(headers.location)).status).toBe(403)
    moveClock(Date.parse(json.expiresAt) - Date.now() - 1)
    expect((await get(json.url)).text).toBe('hello')
    vi.setSystemTime(Date.parse(json.expiresAt) + 1000)
    expect((await get(json.url)).status).toBe(403)
  })

  test('has a link when authorizeRead decides, even for a public-read object', async () => {
    const app = await route({
      fields: acl,
      authorizeRead: (object, req) => req.get('user') === '7',
    })
    const { json, headers } = await app.upload()
    expect((await get(json.url)).status).toBe(200)
    expect((await get(headers.location)).status).toBe(403)
    expect((await get(headers.location, { user: '7' }, 'HEAD')).status).toBe(200)
  })

  test('takes a public URL from location, and still links to a private object', async () => {
    const app = await route({
      authorizeUpload: ({ input }) => ({ key: 'a b', fields: { acl: input } }),
      location: async ({ key }) => `https://cdn.invalid/${key}`,
    })
    const open = await app.upload({ name: '', input: 'public-read' })
    expect([open.json.url, open.headers.location]).toEqual(
      Array(2).fill('https://cdn.invalid/a%20b'),
    )
    const closed = await app.upload({ name: '', input: 'private' })
    expect(closed.json.url).toContain(`${app.url}/a%20b?`)
  })

  test('is left alone if a hook has sent its own', async () => {
    const app = await route({ afterUpload: (upload, req) => void req.res.status(202).end() })
    expect((await app.upload()).status).toBe(202)
    expect(app.errors).toEqual([])
  })

  test('is the refusal that afterUpload throws', async () => {
    const afterUpload = () => Promise.reject(new S3Error('Blurry', { reason: 'blurry' }))
    const app = await route({ afterUpload })
    expect((await app.upload()).error).toMatchObject({ Code: 'Blurry', Reason: 'blurry' })
    expect(app.refusals).toEqual(['blurry'])
  })

  test('is XML for a refusal with errorFormat, and JSON otherwise', async () => {
    const app = await route({ errorFormat: 'xml', maxFileSize: 5 })
    const refusals = [await app.ask({ name: '', size: 6 }), await app.upload(undefined, 'too long')]
    for (const { headers, error } of refusals) {
      expect([headers['content-type'], error.Reason]).toEqual(['application/xml', 'too-large'])
    }
    expect((await app.upload()).json.size).toBe(5)
  })
})

describe('nothing is stored, and afterUpload does not run,', () => {
  async function expectNothing(app) {
    expect([await keysIn(app.store, bucket), app.uploads, app.errors]).toEqual([[], [], []])
  }

  test('when any field is changed, left out or added', async () => {
    const app = await route({ fields: acl, authorizeUpload: () => ({ context: { user: 7 } }) })
    const fields = await app.form({ name: 'a.txt', size: 5 })
    const changes = Object.entries(fields).flatMap(([name, value]) => [
      { [name]: `${value}0` },
      { [name]: undefined },
    ])
    for (const change of [...changes, { 'x-amz-meta-more': '1' }]) {
      // The bucket is the route's, with or without the field.
      if ('bucket' in change && !change.bucket) continue
      const { status } = await app.post({ ...fields, ...change })
      expect([400, 403], JSON.stringify(change)).toContain(status)
    }
    await expectNothing(app)
  })

  test('for a file of another size than was declared', async () => {
    const app = await route()
    const fields = await app.form({ name: 'a.txt', size: 5 })
    for (const content of ['four', 'sixsix', '']) await app.post(fields, content)
    expect(app.refusals).toEqual(['too-small', 'too-large', 'too-small'])
    await expectNothing(app)
  })

  test('for an undeclared size over what authorizeUpload allowed', async () => {
    const authorizeUpload = ({ input }) => ({ maxFileSize: input })
    const app = await route({ maxFileSize: 6, authorizeUpload })
    expect((await app.upload({ name: '', input: 4 })).error.MaxSizeAllowed).toBe('4')
    expect((await app.upload({ name: '', input: 99 }, '7 bytes')).error.MaxSizeAllowed).toBe('6')
    await expectNothing(app)
  })

  test('for a byte where the declared size or the granted limit is 0', async () => {
    const app = await route({ authorizeUpload: ({ input }) => ({ maxFileSize: input }) })
    await app.upload({ name: '', size: 0 }, 'a')
    await app.upload({ name: '', input: 0 }, 'a')
    expect(app.refusals).toEqual(['too-large', 'too-large'])
    await expectNothing(app)
  })

  test('over the limit of either server, the one that issued the form or the one that takes it', async () => {
    const authorizeUpload = () => ({ maxFileSize: 99 })
    const [strict, lax] = [await route({ maxFileSize: 4, authorizeUpload }), await route()]
    await strict.post(await lax.form())
    await lax.post(await strict.form())
    expect([strict.refusals, lax.refusals]).toEqual([['too-large'], ['too-large']])
    await expectNothing(strict)
    await expectNothing(lax)
  })

  test('for a form that was signed with another secret under the same id', async () => {
    const other = await route({ credentials: { ...credentials, secretAccessKey: 'other' } })
    const app = await route()
    expect((await app.post(await other.form())).error?.Reason).toBe('bad-signature')
    await expectNothing(app)
  })

  test('once the credentials have expired', async () => {
    const expiration = new Date(Date.now() + 60_000)
    const app = await route({ credentials: { ...credentials, expiration } })
    const fields = await app.form()
    moveClock(61_000)
    expect((await app.post(fields)).error?.Code).toBe('ExpiredToken')
    await expectNothing(app)
  })

  test('for an expired form', async () => {
    const app = await route({ expiresIn: 5 })
    const fields = await app.form()
    moveClock(6000)
    expect((await app.post(fields)).error.Reason).toBe('expired')
    await expectNothing(app)
  })

  test("for another signer's form, or an unsigned one", async () => {
    const app = await route()
    const { fields } = createForm({ url: app.url, bucket, credentials, key: 'a' })
    expect((await app.post(fields)).error.Reason).toBe('bad-signature')
    expect((await app.post({ key: 'a' })).error.Reason).toBe('denied')
    await expectNothing(app)
  })

  test("when the route's form goes to an s3Post with the same bucket and credentials", async () => {
    const store = memoryStore()
    const before = (app) => app.use('/plain', s3Post({ bucket, credentials, store }))
    const app = await route({ store }, { before })
    const { error } = await post(app.url.replace('/files', '/plain'), await app.form())
    expect(error.Code).toBe('SignatureDoesNotMatch')
    await expectNothing(app)
  })

  test('when the client leaves, which onRefused hears once', async () => {
    const staging = gate()
    const app = await route({ store: spiedStore({ stage: staging.wait }) })
    const { req } = begin(app.url)
    req.write(Buffer.concat([aroundFile(await app.form()).head, Buffer.alloc(100)]))
    await staging.reached
    req.destroy()
    await vi.waitFor(() => expect(app.refusals).toEqual(['incomplete']))
    staging.open()
    await expectNothing(app)
  })
})

describe('the options', () => {
  test('credentials rotate: the first signs, and all verify', async () => {
    const next = { accessKeyId: 'next-id', secretAccessKey: 'next-secret', sessionToken: 'token' }
    const [old, both] = [await route(), await route({ credentials: [next, credentials] })]
    expect((await both.post(await old.form())).status).toBe(200)
    expect((await old.post(await both.form())).error.Code).toBe('InvalidAccessKeyId')
    expect((await get((await both.upload()).json.url)).status).toBe(200)
  })

  test('a link from before a rotation still opens its object', async () => {
    const next = { accessKeyId: 'next-id', secretAccessKey: 'next-secret' }
    const old = await route()
    const both = await route({ store: old.store, credentials: [next, credentials] })
    const { json } = await old.upload()
    expect((await get(json.url.replace(old.url, both.url))).text).toBe('hello')
  })

  test("storeFile's hooks see the declared name", async () => {
    const seen = new Set()
    const app = await route({
      inspect: (stream, upload) => void seen.add(`inspect ${upload.filename}`),
      onProgress: (bytes, upload) => void seen.add(`progress ${upload.filename}`),
    })
    await app.upload({ name: 'real.txt' })
    expect([...seen]).toEqual(['inspect real.txt', 'progress real.txt'])
  })

  test("authorizeUpload's fields replace the route's, in any case", async () => {
    const app = await route({
      fields: { 'Cache-Control': 'no-store', 'content-disposition': 'attachment' },
      authorizeUpload: () => ({ key: 'a', fields: { 'CACHE-CONTROL': 'no-cache' } }),
    })
    await app.upload()
    const expected = { cacheControl: 'no-cache', contentDisposition: 'attachment' }
    expect(await app.head('a')).toMatchObject(expected)
  })

  test.each([
    [{ authorizeUpload: undefined }, '"authorizeUpload" must be a function'],
    [{ key: () => 'a' }, '"authorizeUpload" gives the key'],
    [{ credentials: [] }, '"credentials" must be'],
    [{ credentials: () => credentials }, '"credentials" must be'],
    [{ credentials: [credentials, credentials] }, 'repeated'],
    [{ anonymous: true }, 'unknown option'],
    [{ fields: { acl: 'public' } }, '"acl" must be one of'],
    [{ fields: { key: 'a' } }, 'cannot be set'],
    [{ fields: { success_action_status: '201' } }, 'would be ignored'],
    [{ fields: { 'X-Amz-Meta-Upload-Form': 'a' } }, "route's own"],
    [{ store: { ...memoryStore(), supports: new Set() }, overwrite: false }, 'ifAbsent'],
    [{ cors: { preflightContinue: true } }, 'preflightContinue'],
  ])('%o is refused at the start', (options, message) => {
    const usual = { bucket, credentials, store: memoryStore(), authorizeUpload: () => true }
    expect(() => uploadRoute({ ...usual, ...options })).toThrow(message)
  })
})
