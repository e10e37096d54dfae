import { createHmac } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { createForm, memoryLedger, S3Error } from '../../lib/index.ts'
import { bucket, credentials, sign } from '../support/endpoint.ts'
import { begin, get } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { route } from '../support/route.ts'
import { moveClock, spiedStore } from '../support/spies.ts'

test('every hook gets the id and the context, the same at each repeat', async () => {
  const heard = []
  const hear = (name, { id, context }) => void heard.push({ name, id, context })
  let id
  const app = await route({
    authorizeUpload: (file) => ((id = file.id), { context: { user: 7 } }),
    beforeUpload: (upload) => hear('before', upload),
    inspect: (stream, upload) => hear('inspect', upload),
    onProgress: (bytes, upload) => hear('progress', upload),
    transform: (body, upload) => (hear('transform', upload), { body }),
    afterUpload: (upload) => hear('after', upload),
    onRefused: (error, req, upload) => hear('refused', upload),
  })
  const form = await app.form({ name: 'a', size: 5 })
  await app.post({ ...form, key: 'other' })
  await app.post(form)
  await app.post(form)
  expect(new Set(heard.map(({ name }) => name)).size).toBe(6)
  for (const each of heard) expect(each).toEqual({ name: each.name, id, context: { user: 7 } })
  expect((await app.head(form.key)).metadata['upload-form']).toBe(id)
})

test('onRefused gets no id or context that was not signed', async () => {
  const heard = []
  const app = await route({
    authorizeUpload: () => ({ context: 7 }),
    onRefused: (error, req, upload) => heard.push(upload),
  })
  const form = await app.form()
  await app.post({ ...form, 'X-Amz-Signature': '0' })
  await app.post({
    ...form,
    'x-upload-route': form['x-upload-route'].replace('"context":7', '"context":8'),
  })
  expect(heard.map(({ context }) => context)).toEqual([undefined, 7])
})

test.each([
  ['gives false', async () => false, '403 denied'],
  ['throws', () => Promise.reject(new S3Error('Quota', { reason: 'quota' })), '400 quota'],
  ['gives nothing', () => {}, '200 undefined'],
])('a beforeUpload that %s', async (_, beforeUpload, expected) => {
  const app = await route({ beforeUpload, store: spiedStore() })
  const { status, error } = await app.upload()
  expect(`${status} ${error?.Reason}`).toBe(expected)
  expect(app.store.calls).toEqual(status === 200 ? ['stage', 'commit'] : [])
})

test('linkExpiresIn is the life of the link, and 0 gives the plain URL', async () => {
  const plain = await route({ linkExpiresIn: 0 })
  const { json: unsigned } = await plain.upload()
  expect(unsigned).toEqual(expect.not.objectContaining({ expiresAt: expect.anything() }))
  expect(unsigned.url).toBe(`${plain.url}/${unsigned.key}`)
  const { json } = await (await route({ linkExpiresIn: 7200 })).upload()
  moveClock(7_190_000)
  expect((await get(json.url)).status).toBe(200)
  moveClock(20_000)
  expect({
    status: (await get(json.url)).status,
    isPast: Date.parse(json.expiresAt) < Date.now(),
  }).toEqual({ status: 403, isPast: true })
})

test('idleTimeout ends an upload that stalls', async () => {
  const app = await route({ idleTimeout: 100 })
  const { req, response } = begin(app.url)
  req.write(aroundFile(await app.form()).head)
  expect((await response).error.Code).toBe('RequestTimeout')
  req.destroy()
})

test.each(['"', '\\', '\u0001', '語', '${filename}'])(
  'a context, a key and metadata full of %j fit in a form',
  async (text) => {
    const fill = (bytes, size = Buffer.byteLength(text)) => text.repeat(Math.floor(bytes / size))
    const context = fill(4094, Buffer.byteLength(JSON.stringify(text)) - 2)
    const key = fill(1024)
    const app = await route({
      authorizeUpload: () => ({ key, context, fields: { 'x-amz-meta-a': fill(1990) } }),
    })
    expect((await app.upload({ name: `${'語'.repeat(255)}` })).json.key).toBe(key)
    expect(app.uploads[0].context).toBe(context)
  },
)

describe.each([{}, { singleUse: memoryLedger(), overwrite: false }])(
  'an expired form, with %o,',
  (options) => {
    test('still repeats its stored file for an hour, and stores nothing', async () => {
      const app = await route({ expiresIn: 5, ...options })
      const form = await app.form()
      const { etag } = (await app.post(form)).json
      moveClock(6000)
      expect((await app.post(form)).json.etag).toBe(etag)
      expect((await app.post(form, 'other')).error.Reason).toBe('conflict')
      moveClock(3_600_000)
      expect((await app.post(form)).error.Reason).toBe('conflict')
      await app.store.delete(bucket, form.key)
      expect((await app.post(form)).error.Reason).toBe('expired')
    })

    test('does not bring back an object that goes while its repeat arrives', async () => {
      let runs = 0
      const inspect = (stream, { key }) => ++runs === 2 && app.store.delete(bucket, key)
      const app = await route({ expiresIn: 5, inspect, ...options })
      const form = await app.form()
      await app.post(form)
      moveClock(6000)
      expect({ status: (await app.post(form)).status, object: await app.head(form.key) }).toEqual({
        status: 412,
        object: undefined,
      })
    })
  },
)

describe("what another library signs with the app's secret", () => {
  const cookieSignature = (text, encoding) =>
    createHmac('sha256', credentials.secretAccessKey).update(text).digest(encoding)

  test.each(['x-upload-route\n/files', 'route form /files', 'express-s3-post\nroute form /files'])(
    "is no route's key: %j",
    async (text) => {
      const app = await route()
      const secretAccessKey = cookieSignature(text, 'base64')
      const { fields } = createForm({
        url: app.url,
        bucket,
        key: 'a',
        credentials: { ...credentials, secretAccessKey },
      })
      expect((await app.post(fields)).error.Reason).toBe('bad-signature')
    },
  )

  test.each(['x-upload-session\nvictim', 'victim'])('stands for no session: %j', (text) => {
    expect(sign({ session: 'victim' })['x-upload-session']).not.toBe(cookieSignature(text, 'hex'))
  })
})
