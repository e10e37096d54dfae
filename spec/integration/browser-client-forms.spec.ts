/* global window */
import {
  CreateBucketCommand,
  GetObjectCommand,
  PutBucketCorsCommand,
  S3Client,
} from '@aws-sdk/client-s3'
import { createPresignedPost } from '@aws-sdk/s3-presigned-post'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { memoryStore, s3Post } from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign, temporaryDirectory } from '../support/endpoint.ts'
import { get, listen } from '../support/http.ts'
import { startScript } from '../support/process.ts'
import { pageApp, run } from './browser-client-page.ts'
import { startCeph } from './ceph.ts'
import { textFile, useChromium } from './chromium.ts'

const open = useChromium()

const HELLO_MD5 = '5d41402abc4b2a76b9719d911017c592'

/** Uploads with a function that gives these forms in turn. */
const runWithForms = (page, forms) =>
  page.evaluate((forms) => window.run(async () => forms.shift()), forms)

describe('a form for s3Post', () => {
  async function openEndpoint(before = (req, res, next) => next()) {
    const app = pageApp().use(
      '/photos',
      before,
      s3Post({ bucket, credentials, store: memoryStore() }),
    )
    const origin = await listen(app)
    return { origin, page: await open(origin) }
  }
  const form = (options) => ({ url: '/photos', fields: sign(options) })
  const expired = () => form({ now: () => new Date(Date.now() - 3_600_000) })

  it.each(['200', '201', '204'])('is answered with %s', async (status) => {
    const { page, origin } = await openEndpoint()
    await page.setInputFiles('input', textFile('a&$&.txt'))
    const signed = form({ key: 'me/${filename}', fields: { success_action_status: status } })
    expect(await run(page, signed)).toEqual({
      key: 'me/a&$&.txt',
      size: 5,
      etag: HELLO_MD5,
      url: `${origin}/photos/me%2Fa%26%24%26.txt`,
    })
  })

  it('may redirect, but a redirect to a login page is no success', async () => {
    const { page, origin } = await openEndpoint((req, res, next) =>
      'login' in req.query ? res.redirect('/') : next(),
    )
    const redirecting = form({ fields: { success_action_redirect: origin } })
    expect(await run(page, redirecting)).toMatchObject({ key: 'file.txt' })
    const outcome = await run(page, { ...form(), url: '/photos?login' })
    expect(outcome).toMatchObject({ code: 'UnexpectedResponse' })
  })

  it('says that a file is empty', async () => {
    const { page } = await openEndpoint()
    await page.setInputFiles('input', textFile('empty.txt', ''))
    const outcome = await run(page, form({ conditions: [['content-length-range', 1, 9]] }))
    expect(outcome).toMatchObject({
      reason: 'too-small',
      message: 'This file is empty. Please choose another.',
    })
  })

  it('is replaced when it has expired, if a function gave it', async () => {
    const { page } = await openEndpoint()
    expect(await run(page, expired())).toMatchObject({ status: 403, reason: 'expired' })
    expect(await runWithForms(page, [expired(), form({ key: 'new' })])).toMatchObject({
      key: 'new',
    })
  })

  it('is missing when the function throws, or gives something else', async () => {
    const { page } = await openEndpoint()
    const missing = { isUploadError: true, status: 0, code: 'NoForm' }
    expect(await runWithForms(page, [{ error: 'Log in' }])).toMatchObject(missing)
    const outcome = await page.evaluate(() => window.run(() => Promise.reject(new Error('No'))))
    expect(outcome).toMatchObject(missing)
  })

  it("carries headers and cookies only to the page's own origin", async () => {
    const seen = []
    const watch = ({ method, headers }, res, next) => {
      if (method === 'POST') seen.push([headers.authorization, headers.cookie])
      next()
    }
    const { page, origin } = await openEndpoint(watch)
    const cors = { origin, credentials: true }
    const other = await endpoint({ cors }, { before: (app) => app.use(watch) })
    await page.context().addCookies([{ name: 'sid', value: '1', url: origin }])
    const options = { headers: { Authorization: 'Bearer 1' }, credentials: 'include' }

    await run(page, form(), options)
    await run(page, { ...form(), url: other.url }, options)
    expect(await other.text()).toBe('hello')
    expect(seen).toEqual([
      ['Bearer 1', 'sid=1'],
      [undefined, undefined],
    ])
  })
})

describe('a form for Ceph', () => {
  const Bucket = 'from-a-browser'
  let ceph, client

  beforeAll(async () => {
    ceph = await startCeph()
    const { endpoint, region, credentials } = ceph
    client = new S3Client({ endpoint, region, credentials, forcePathStyle: true })
    await client.send(new CreateBucketCommand({ Bucket }))
    const rule = { AllowedOrigins: ['*'], AllowedMethods: ['POST'], ExposeHeaders: ['ETag'] }
    await client.send(
      new PutBucketCorsCommand({ Bucket, CORSConfiguration: { CORSRules: [rule] } }),
    )
  })
  afterAll(() => ceph?.stop(), 120_000)

  const presign = (options) =>
    createPresignedPost(client, { Bucket, Key: 'me/${filename}', ...options })
  const openPage = async () => open(await listen(pageApp()))

  it.each(['201', '204'])('is posted straight to it, and answered with %s', async (status) => {
    const page = await openPage()
    await page.setInputFiles('input', textFile(`${status}.txt`))
    const stored = await run(page, await presign({ Fields: { success_action_status: status } }))

    expect(stored).toMatchObject({ key: `me/${status}.txt`, size: 5 })
    // Ceph sends no ETag header, so only its XML tells.
    if (status === '201') expect(stored.etag).toBe(HELLO_MD5)
    const { Body } = await client.send(new GetObjectCommand({ Bucket, Key: stored.key }))
    expect(await Body.transformToString()).toBe('hello')
  })

  it('is refused with a reason', async () => {
    const form = await presign({ Conditions: [['content-length-range', 1, 4]] })
    expect(await run(await openPage(), form)).toMatchObject({
      status: 400,
      code: 'EntityTooLarge',
      reason: 'too-large',
      message: 'This file is too large.',
    })
  })

  it('is replaced when it has expired', async () => {
    const forms = [await presign({ Expires: -60 }), await presign({ Key: 'new' })]
    expect(await runWithForms(await openPage(), forms)).toMatchObject({ key: 'new' })
  })

  it('can also go through the page and the route of examples/s3.ts', async () => {
    const env = {
      UPLOAD_DIR: temporaryDirectory(),
      S3_ENDPOINT: ceph.endpoint,
      S3_REGION: ceph.region,
      S3_BUCKET: Bucket,
      S3_ACCESS_KEY_ID: ceph.credentials.accessKeyId,
      S3_SECRET_ACCESS_KEY: ceph.credentials.secretAccessKey,
    }
    const { url } = await startScript(new URL('../../examples/s3.ts', import.meta.url), { env })
    const page = await open(url)
    await page.setInputFiles('input', textFile('note.txt'))
    expect((await get(await page.getAttribute('a[href]', 'href'))).text).toBe('hello')
  })
})
