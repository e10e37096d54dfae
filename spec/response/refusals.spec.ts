import express from 'express'
import createError from 'http-errors'
import { describe, expect, test, vi } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign, signConditions } from '../support/endpoint.ts'
import { begin, get, listen, post } from '../support/http.ts'
import { formBody } from '../support/multipart.ts'
import { gate, never, spiedStore } from '../support/spies.ts'

const throwing = (error) => ({ beforeUpload: () => Promise.reject(error) })

async function watched(options, hooks) {
  const onRefused = vi.fn()
  return { ...(await endpoint({ onRefused, ...options }, hooks)), onRefused }
}

test.each([
  ['expired', {}, sign({ now: () => new Date(0) })],
  ['too-large', { maxFileSize: 1 }],
  ['too-small', {}, sign({ conditions: [['content-length-range', 100, 200]] })],
  ['wrong-type', { allowedTypes: ['image/*'] }],
  ['wrong-type', {}, { ...signConditions({ 'Content-Type': 'image/png' }), 'Content-Type': 'a/b' }],
  ['bad-signature', {}, sign({ credentials: { ...credentials, secretAccessKey: 'forged' } })],
  [
    'bad-signature',
    {},
    sign({
      credentials: { accessKeyId: 'who', secretAccessKey: 'forged' },
      now: () => new Date(0),
    }),
  ],
  ['denied', {}, { ...sign(), key: 'another' }],
  ['denied', throwing(createError(401))],
  ['too-large', throwing(createError(413))],
  ['invalid', {}, { ...sign(), key: '' }],
  ['over-quota', throwing(new s3.S3Error('AccessDenied', { reason: 'over-quota' }))],
  ['mine', throwing(new s3.S3Error('Own', { reason: 'other', details: { Reason: 'mine' } }))],
])('%s is sent, and heard once (%#)', async (reason, options, fields = sign()) => {
  const app = await watched(options)
  expect((await app.post(fields)).error.Reason).toBe(reason)
  expect(app.onRefused.mock.calls.map(([error]) => error.reason)).toEqual([reason])
  expect(app.errors).toEqual([])
})

test.each([{ overwrite: false }, { singleUse: s3.memoryLedger() }])(
  'a repeat is a conflict (%#)',
  async (options) => {
    const app = await watched(options)
    const fields = sign()
    expect((await app.post(fields)).status).toBe(204)
    expect(app.onRefused).not.toHaveBeenCalled()
    expect((await app.post(fields)).error.Reason).toBe('conflict')
  },
)

test('a fault has no reason, and only onError hears of it', async () => {
  const app = await watched(throwing(new s3.S3Error('InternalError', { reason: 'broken' })))
  expect((await app.post(sign())).error).not.toHaveProperty('Reason')
  expect([app.errors.length, app.onRefused.mock.calls.length]).toEqual([1, 0])
})

test('a denied read has no reason, and serveObjects has no onRefused', async () => {
  const options = { bucket, store: s3.memoryStore() }
  const url = await listen(express().use(s3.serveObjects(options)))
  const { error } = await get(`${url}/missing`)
  expect([error.Code, error.Reason]).toEqual(['AccessDenied', undefined])
  expect(() => s3.serveObjects({ ...options, onRefused() {} })).toThrow(/unknown option/)
})

describe('onRefused', () => {
  test('gets the upload once the form has been read', async () => {
    const app = await watched({ maxFileSize: 1 })
    await app.post(sign())
    await app.post({})
    expect(app.onRefused.mock.calls.map(([, req, upload]) => [req.method, upload?.key])).toEqual([
      ['POST', 'file.txt'],
      ['POST', undefined],
    ])
  })

  test.each([
    ['in mid-file', (reached) => ({ onProgress: reached })],
    ['while a hook hangs', (reached) => ({ beforeUpload: () => (reached(), never()) })],
  ])('hears once of a client that leaves %s', async (_, options) => {
    const { reached, wait } = gate()
    const app = await watched(options(() => void wait()))
    const { req } = begin(app.url)
    req.write(formBody(sign(), 'a'.repeat(5000)).subarray(0, -500))
    await reached
    req.socket.resetAndDestroy()
    await vi.waitFor(() => expect(app.onRefused).toHaveBeenCalled(), 10_000)
    await app.post({})
    expect(app.onRefused.mock.calls.map(([error]) => error.reason)).toEqual([
      'incomplete',
      'invalid',
    ])
  })

  test('does not hear of a client that leaves during a commit that succeeds', async () => {
    const commit = gate()
    const afterUpload = vi.fn()
    let signal
    const app = await watched({
      store: spiedStore({ commit: commit.wait }),
      beforeUpload: (upload) => ({ signal } = upload),
      afterUpload,
    })
    const { req } = begin(app.url)
    req.end(formBody(sign()))
    await commit.reached
    req.destroy()
    await vi.waitFor(() => expect(signal.aborted).toBe(true), 10_000)
    commit.open()
    await vi.waitFor(() => expect(afterUpload).toHaveBeenCalled(), 10_000)
    expect(app.onRefused).not.toHaveBeenCalled()
  })

  test('works with passErrors, and once beside a respondError that shares it', async () => {
    const onRefused = vi.fn()
    const after = (app) => app.use(s3.respondError({ onRefused }))
    const app = await endpoint({ passErrors: true, onRefused, maxFileSize: 1 }, { after })
    expect((await app.post(sign())).error.Reason).toBe('too-large')
    expect(onRefused).toHaveBeenCalledOnce()
  })

  test('may throw without harm', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    const onRefused = () => Promise.reject(new Error('No metrics'))
    const url = await listen(
      express().post('/', s3.readForm({ bucket }), s3.respondError({ onRefused })),
    )
    expect((await post(url, {})).status).toBe(400)
    expect(logged).toHaveBeenCalledOnce()
    logged.mockRestore()
  })
})
