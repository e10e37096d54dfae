import { PassThrough } from 'node:stream'
import express from 'express'
import multer from 'multer'
import { describe, expect, test } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign } from '../support/endpoint.ts'
import { beginHttp2, listen, listenHttp2, post, send } from '../support/http.ts'
import { BOUNDARY, formBody, MULTIPART } from '../support/multipart.ts'
import { route } from '../support/route.ts'
import { md5 } from '../support/store-contract.ts'

/** The steps around the app's own multer, with `look` after each and in multer's `fileFilter`. */
function ownChain(look) {
  const fileFilter = (req, file, done) => (look(req), done(null, true))
  return [
    s3.readForm({ bucket }),
    s3.verifySignature({ credentials }),
    s3.decodePolicy(),
    s3.enforceConditions(),
    multer({ storage: s3.policyStorage({ store: s3.memoryStore() }), fileFilter }).single('file'),
    s3.commitFile(),
  ]
    .flatMap((step) => [step, (req, res, next) => (look(req), next())])
    .concat(s3.respondSuccess())
}

describe.each([
  ['a usual boundary', BOUNDARY],
  ["a boundary that multer's own check refuses", '----=_Part_1'],
])('req.headers stays as it came, with %s,', (_, boundary) => {
  const type = `multipart/form-data; boundary=${boundary}`
  const body = () => formBody(sign()).toString().replaceAll(BOUNDARY, boundary)

  test('in every callback and in a logger', async () => {
    const seen = []
    const look = (req, result) => (seen.push(req.headers['content-type']), result)
    const logger = (req, res, next) => (res.on('finish', () => look(req)), next())
    const app = await endpoint(
      {
        beforeUpload: (upload, req) => look(req),
        key: (upload, req) => look(req, 'a'),
        inspect: (stream, upload, req) => look(req),
        afterUpload: (upload, req) => look(req),
      },
      { before: (app) => app.use(logger) },
    )
    expect((await send(app.url, body(), { 'Content-Type': type })).status).toBe(204)
    await expect.poll(() => seen).toEqual(Array(5).fill(type))
  })

  test("around the app's own multer", async () => {
    const seen = []
    const chain = ownChain((req) => seen.push(req.headers['content-type']))
    const url = await listen(express().post('/', chain))
    expect((await send(url, body(), { 'Content-Type': type })).status).toBe(204)
    // Multer's check of an odd type comes before anything that we could hook.
    const before = boundary === BOUNDARY ? type : expect.stringMatching(/^multipart\/form-data; /)
    expect(seen).toEqual([...Array(4).fill(before), ...Array(3).fill(type)])
  })
})

test("an HTTP/2 body with no length has its own headers again after the app's own multer", async () => {
  const seen = []
  const look = (req) => seen.push({ ...req.headers })
  const router = express.Router().post('/', ownChain(look))
  const url = await listenHttp2((req, res) => (look(req), router(req, res, () => res.destroy())))
  const { req, response } = beginHttp2(url)
  req.end(formBody(sign()))
  expect((await response).headers.etag).toBe(`"${md5('hello')}"`)
  expect(seen.slice(-3)).toEqual(Array(3).fill(seen[0]))
})

test('s3Post and uploadRoute patch nothing on the request', async () => {
  const patched = []
  const inspect = (stream, upload, req) => {
    const isAccessor = (name) => Object.getOwnPropertyDescriptor(req, name)?.get
    patched.push(
      ['body', 'headers'].filter(isAccessor),
      ['pipe', 'unpipe'].filter((name) => Object.hasOwn(req, name)),
    )
  }
  const beforeUpload = (upload, req) => inspect(undefined, upload, req)
  await (await endpoint({ beforeUpload, inspect })).post(sign())
  await (await route({ beforeUpload, inspect })).upload()
  expect(patched).toEqual(Array(8).fill([]))
})

test('a middleware may replace req.body before multer', async () => {
  let seen
  const app = await endpoint({
    async beforeUpload(upload, req) {
      await (req.body = Object.create(null))
      seen = req.headers['content-type']
    },
  })
  expect([(await app.post(sign())).status, seen]).toEqual([204, MULTIPART['Content-Type']])
})

test('piping the request anywhere but to multer fails, and says why', async () => {
  const errors = []
  const copy = (req, res, next) => req.pipe(new PassThrough()).on('error', next)
  const onError = (error) => errors.push(error.message)
  const app = express().post('/', s3.readForm({ bucket }), copy, s3.respondError({ onError }))
  expect((await post(await listen(app), sign())).status).toBe(500)
  expect(errors).toEqual([expect.stringContaining('only multer')])
})
