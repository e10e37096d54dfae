import cookieParser from 'cookie-parser'
import { doubleCsrf } from 'csrf-csrf'
import express from 'express'
import multer from 'multer'
import { describe, expect, test } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign, signConditions } from '../support/endpoint.ts'
import { get, listen, post, send } from '../support/http.ts'
import { BOUNDARY, formBody } from '../support/multipart.ts'

const withFields = (form, ...fields) => [...Object.entries(form), ...fields]

/** An endpoint that answers with its `req.body`. */
const echo = (options) =>
  endpoint({ afterUpload: (upload, req, res) => res.json(req.body), ...options })
const bodyOf = async (app, fields) => JSON.parse((await app.post(fields)).text)

test("a field needs no condition, is optional, keeps the app's spelling and is never expanded", async () => {
  const app = await echo({ appFields: ['altText', 'title'] })
  const body = await bodyOf(app, { ...sign(), ALTTEXT: 'é ${filename}' })
  expect(body).toMatchObject({ altText: 'é ${filename}', key: 'file.txt' })
  expect(Object.keys(body).filter((name) => /alt|title/i.test(name))).toEqual(['altText'])
  expect((await app.post({ ...sign(), other: 'x' })).error.Message).toMatch(
    /Extra input fields: other/,
  )
})

test("an unsigned form's route conditions need not cover it either", async () => {
  const app = await echo({ appFields: ['title'], anonymous: true, conditions: [{ key: 'a' }] })
  expect(await bodyOf(app, { key: 'a', title: 'Hi' })).toEqual({ key: 'a', title: 'Hi' })
})

test('a signed condition on it still holds', async () => {
  const app = await echo({ appFields: ['title'] })
  const form = signConditions({ title: 'Signed' })
  expect((await bodyOf(app, { ...form, title: 'Signed' })).title).toBe('Signed')
  for (const fields of [{ ...form, title: 'Other' }, form]) {
    expect((await app.post(fields)).error.Message).toMatch(/Policy Condition failed/)
  }
})

describe('a list', () => {
  test.each(['tags[]', 'tags'])('collects what is sent as %s', async (name) => {
    let spelled
    const app = await echo({
      appFields: ['tags[]'],
      beforeUpload: (upload, req) => (spelled = req.body['tags[]']),
    })
    expect((await bodyOf(app, withFields(sign(), [name, 'a,b'], [name, 'c']))).tags).toEqual([
      'a,b',
      'c',
    ])
    expect(spelled).toEqual(['a,b', 'c'])
    expect((await bodyOf(app, withFields(sign(), [name, 'a']))).tags).toEqual(['a'])
    expect((await bodyOf(app, sign())).tags).toEqual([])
  })

  test.each(['tags[]', 'tags'])('holds each item sent as %s to a condition', async (name) => {
    const app = await echo({ appFields: ['tags[]'] })
    const form = signConditions(['starts-with', '$tags[]', 'ok-'])
    expect((await app.post(withFields(form, ['tags[]', 'ok-1'], [name, 'ok-2']))).status).toBe(200)
    expect((await app.post(withFields(form, ['tags[]', 'ok-1'], [name, 'no']))).status).toBe(403)
    expect((await app.post(form)).status).toBe(403)
  })
})

test('one that comes after the file refuses the upload', async () => {
  const app = await endpoint({ appFields: ['title'] })
  const late = `\r\nContent-Disposition: form-data; name="Title"\r\n\r\nLate\r\n--${BOUNDARY}--\r\n`
  const { error } = await send(
    app.url,
    formBody(sign())
      .toString()
      .replace(/--\s*$/, late),
  )
  expect(error).toMatchObject({
    Code: 'InvalidArgument',
    Hint: expect.stringMatching(/"title" came after the file/),
  })
  expect(await app.head()).toBeUndefined()
})

test.each(
  'key Bucket file acl Policy Content-Type content-md5 Expires tagging redirect success_action_status x-amz-meta-a x-upload-nonce acl[] []'.split(
    ' ',
  ),
)('%s cannot be one', (name) => {
  expect(() => s3.readForm({ bucket, appFields: [name] })).toThrow(TypeError)
})

test('a name cannot be given twice', () => {
  expect(() => s3.readForm({ bucket, appFields: ['tags', 'Tags[]'] })).toThrow(/twice/)
})

test('maxFieldsSize lifts the limit on what comes before the file', async () => {
  const app = await echo({ appFields: ['text'], maxFieldsSize: 100_000 })
  expect((await bodyOf(app, { ...sign(), text: 'a'.repeat(90_000) })).text).toHaveLength(90_000)
  expect((await app.post({ ...sign(), text: 'a'.repeat(100_000) })).error).toMatchObject({
    Code: 'MaxPostPreDataLengthExceeded',
    MaxPostPreDataLengthBytes: '100000',
  })
})

test('a CSRF middleware can follow readForm, and its changes to req.body last', async () => {
  const store = s3.memoryStore()
  const { generateCsrfToken, doubleCsrfProtection } = doubleCsrf({
    getSecret: () => 'csrf-secret',
    getSessionIdentifier: () => 'session',
    getCsrfTokenFromRequest: (req) => req.body._csrf,
  })
  const app = express().use(cookieParser())
  app.get('/', (req, res) => res.send(generateCsrfToken(req, res)))
  app.post(
    '/',
    s3.readForm({ bucket, appFields: ['title', '_csrf'] }),
    doubleCsrfProtection,
    (req, res, next) => ((req.body.title = req.body.title.trim()), next()),
    s3.verifySignature({ credentials }),
    s3.decodePolicy(),
    s3.enforceConditions(),
    multer({ storage: s3.policyStorage({ store }) }).single('file'),
    s3.commitFile(),
    (req, res) => res.send(`<${req.body.title}>`),
    s3.respondError(),
  )
  const url = await listen(app)
  const page = await get(url)
  const headers = { Cookie: page.headers['set-cookie'][0].split(';')[0] }
  const submit = (_csrf) => post(url, { ...sign(), title: ' Hi ', _csrf }, 'bytes', { headers })

  expect((await submit('wrong')).error).toMatchObject({
    Message: 'invalid csrf token',
    Reason: 'denied',
  })
  expect(await store.head(bucket, 'file.txt')).toBeUndefined()
  expect((await submit(page.text)).text).toBe('<Hi>')
})
