import express from 'express'
import createError from 'http-errors'
import { describe, expect, test } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { route } from '../support/route.ts'
import { serving } from '../support/serving.ts'

const failingWith = (error) => () => Promise.reject(error)

describe('ShowMessage', () => {
  const changed = Object.assign(new S3Error('AccessDenied'), { message: 'Not today.' })

  test.each([
    ['true', new S3Error('InvalidArgument', { message: 'At least one tag is required.' })],
    ['true', new S3Error('ServiceUnavailable', { message: 'We are back at six.' })],
    ['true', createError(403, 'Access Denied for guests.')],
    ['true', changed],
    [undefined, new S3Error('AccessDenied')],
    [undefined, new S3Error('OwnCode')],
    [undefined, createError(403)],
    [undefined, createError(400, 'A secret', { expose: false })],
    [undefined, new Error('A secret')],
  ])('is %s for %s', async (expected, error) => {
    const app = await endpoint({ beforeUpload: failingWith(error) })
    expect((await app.post(sign())).error.ShowMessage).toBe(expected)
  })

  test.each([
    ['a missing field', {}, {}],
    ['a large file', { maxFileSize: 1 }, sign()],
    ['a wrong type', { allowedTypes: ['image/*'] }, sign()],
  ])('is absent for %s', async (_, options, fields) => {
    const { error } = await (await endpoint(options)).post(fields)
    expect(error).not.toHaveProperty('ShowMessage')
  })
})

test.each([
  ['No room', 'No room. Delete a file.'],
  ['No room! ', 'No room! Delete a file.'],
  ['容量不足。', '容量不足。 Delete a file.'],
  ['', 'Delete a file.'],
])('the JSON error string keeps %j apart from its hint', async (message, expected) => {
  const beforeUpload = failingWith(new S3Error('Full', { message, hint: 'Delete a file.' }))
  const app = await endpoint({ errorFormat: 'json', beforeUpload })
  expect(JSON.parse((await app.post(sign())).text).error).toBe(expected)
})

describe('the request id', () => {
  test.each([
    ['onRefused', new S3Error('AccessDenied')],
    ['onError', new Error('Broken')],
  ])('is on the response when %s hears of a request for a form', async (listener, error) => {
    let heard
    const app = await route({
      authorizeUpload: failingWith(error),
      [listener]: (error, req) => (heard = req.res.getHeader('x-amz-request-id')),
    })
    const { headers, text } = await app.ask()
    expect(heard).toMatch(/^[0-9A-F]{16}$/)
    expect({ header: headers['x-amz-request-id'], document: JSON.parse(text).RequestId }).toEqual({
      header: heard,
      document: heard,
    })
  })

  test('is kept if the response has one already', async () => {
    const setId = (req, res, next) => (res.set('x-amz-request-id', 'EARLIER'), next())
    const app = await serving({}, { app: express().use(setId) })
    expect((await get(`${app.url}/missing`)).error.RequestId).toBe('EARLIER')
  })
})

describe('a failed read', () => {
  const TAB = { 'Sec-Fetch-Dest': 'document' }

  test.each([TAB, { Accept: 'text/html,application/xhtml+xml' }])(
    'is a page for %j',
    async (headers) => {
      const app = await serving()
      const answer = await get(app.link('a', { now: () => new Date(0) }), headers)
      expect(answer).toMatchObject({
        status: 403,
        headers: { 'content-type': 'text/html; charset=utf-8' },
        text: expect.stringContaining('<h1>This link has expired</h1>'),
      })
    },
  )

  test.each([
    {},
    { Accept: 'text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2' },
    { Accept: 'text/html', 'Sec-Fetch-Dest': 'empty' },
  ])('is a document for %j', async (headers) => {
    const { url } = await serving()
    expect((await get(`${url}/a`, headers)).error.Code).toBe('AccessDenied')
  })

  test("is kept by no cache, and keeps the app's Vary", async () => {
    const earlier = { Vary: 'Cookie', 'Cache-Control': 'max-age=60' }
    const app = express().use((req, res, next) => (res.set(earlier), next()))
    const { url } = await serving({}, { app })
    for (const headers of [TAB, {}]) {
      expect((await get(`${url}/a`, headers)).headers).toMatchObject({
        vary: 'Cookie, Sec-Fetch-Dest, Accept',
        'cache-control': 'no-store',
      })
    }
  })

  test('gives one page for a private key and a missing one', async () => {
    const app = await serving({ authorize: failingWith(createError(403, '<b>Not yours</b>')) })
    const denied = await get(await app.add('a', { acl: 'private' }), TAB)
    const { status, text } = await get(`${app.url}/missing`, TAB)
    expect(text).toContain('This file is not available')
    expect(denied).toMatchObject({ status, text })
  })

  test("is the only page: a plain form's refusal stays a document", async () => {
    const app = await endpoint({ maxFileSize: 1 })
    const { error } = await app.post(sign(), 'hello', { headers: TAB })
    expect(error.Code).toBe('EntityTooLarge')
  })
})
