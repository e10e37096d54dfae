import { openAsBlob, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { upload } from '../../lib/client/index.ts'
import { S3Error } from '../../lib/index.ts'
import { anHourLater, answer, cut, loseAnswer, startFaultyRoute } from '../support/client-route.ts'
import { credentials, endpoint, sign, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { startRelay } from '../support/relay.ts'

const note = new File(['hello'], 'note.txt', { type: 'text/plain' })
const STORED = { key: expect.any(String), size: 5 }
/** No wait is longer than `retryFor`. */
const QUICK = { retryFor: 20 }

const failure = (...args) =>
  upload(...args).then(
    () => expect.unreachable(),
    (error) => error,
  )

/** Skips the wait that follows each `onRetry`, and moves the clock on by as much. */
function hurry() {
  const [{ setTimeout }, { now }] = [globalThis, Date]
  let skipped = 0
  let isWait = false
  vi.spyOn(Date, 'now').mockImplementation(() => now() + skipped)
  const timers = vi.spyOn(globalThis, 'setTimeout').mockImplementation((call, delay, ...args) => {
    if (!isWait) return setTimeout(call, delay, ...args)
    isWait = false
    skipped += Math.ceil(delay)
    return setTimeout(call, 1)
  })
  onTestFinished(() => (timers.mockRestore(), Date.now.mockRestore()))
  return {
    skipped: () => skipped,
    onRetry: () => void (isWait = true),
  }
}

describe('through fetch', () => {
  test('a File is stored, and its progress is told once', async () => {
    const { url } = await startFaultyRoute()
    const onProgress = vi.fn()
    const stored = await upload(url, note, { onProgress })
    expect((await get(stored.url)).text).toBe('hello')
    expect(onProgress.mock.calls).toEqual([[{ loaded: 5, total: 5 }]])
  })

  test("a form's XML answer is read", async () => {
    const { url } = await endpoint()
    const fields = sign({ key: '${filename}', fields: { success_action_status: '201' } })
    expect(await upload({ url, fields }, new File(['hello'], "<é>&'.txt"))).toMatchObject({
      key: "<é>&'.txt",
      etag: '5d41402abc4b2a76b9719d911017c592',
    })
  })

  test.each([
    ['changed', (path) => writeFileSync(path, 'something else')],
    ['removed', rmSync],
  ])('a file on disk is stored, and is unreadable once %s', async (_, spoil) => {
    const { url, counts } = await startFaultyRoute()
    const path = join(temporaryDirectory(), 'note.txt')
    writeFileSync(path, 'hello')
    const file = await openAsBlob(path)
    expect(await upload(url, file)).toMatchObject(STORED)
    spoil(path)
    expect(await failure(url, file)).toMatchObject({ reason: 'unreadable', mayBeStored: false })
    expect(counts()).toEqual({ forms: 1, files: 1 })
  })
})

test.each([
  [{ retryFor: -1 }, '"retryFor"'],
  [{ retryFor: NaN }, '"retryFor"'],
  [{ resume: {} }, '"resume" needs a route and a user'],
  [{ resume: true }, '"resume" needs a route and a user'],
])('%j is a TypeError', async (options, text) => {
  expect(await failure('http://127.0.0.1:1/', note, options)).toMatchObject({
    name: 'TypeError',
    message: expect.stringContaining(text),
  })
})

describe('the message', () => {
  const svg = new File(['<svg xmlns="http://www.w3.org/2000/svg"/>'], 'a.svg')

  test.each([
    [note, 'This type of file is not allowed. Please choose: image files, .pdf.'],
    [svg, 'SVG is not allowed. Please choose: image files, .pdf.'],
  ])('tells what to do about $name', async (file, message) => {
    const { url } = await startFaultyRoute({ allowedTypes: ['image/*', '.pdf'] })
    expect((await failure(url, file)).message).toBe(message)
  })

  test('tells what to do about an empty file', async () => {
    const { url } = await endpoint()
    const fields = sign({ conditions: [['content-length-range', 1, 9]] })
    const { message } = await failure({ url, fields }, new Blob())
    expect(message).toBe('This file is empty. Please choose another.')
  })

  test.each(['json', 'xml'])("is the app's, however like S3's, in %s", async (errorFormat) => {
    const message = 'At least one <tag> is required.'
    const authorizeUpload = () => Promise.reject(new S3Error('InvalidArgument', { message }))
    const { url } = await startFaultyRoute({ authorizeUpload, errorFormat })
    expect((await failure(url, note)).message).toBe(message)
  })
})

describe('an outage', () => {
  test.each([502, 503, 504, 521, 530])('of a proxy that says %i costs one send', async (status) => {
    const { skipped, onRetry } = hurry()
    let filesTaken = 0
    const proxy = (req, res, next) => {
      if (skipped() > 30_000 || req.is('json')) return next()
      if (req.method === 'POST') filesTaken++
      answer(status)(req, res)
    }
    const { url, keys } = await startFaultyRoute({}, {}, express().use(proxy))
    const { key } = await upload(url, note, { onRetry })
    expect(await keys()).toEqual([key])
    expect(filesTaken).toBe(1)
  })

  test.each(['form', 'file'])('before the %s is waited out for retryFor', async (kind) => {
    const { skipped, onRetry } = hurry()
    const route = await startFaultyRoute()
    const relay = await startRelay(route.origin)
    relay.refuse()
    const url = `${relay.origin}/files`
    const target = kind === 'form' ? url : { url, fields: {} }
    const error = await failure(target, note, { onRetry })
    expect(error).toMatchObject({ code: 'NetworkError', mayBeStored: false })
    expect(skipped()).toBeGreaterThan(50_000)
    expect(skipped()).toBeLessThan(60_100)
  })

  test('does not count while offline', async () => {
    const { skipped, onRetry } = hurry()
    vi.stubGlobal('navigator', {
      get onLine() {
        return skipped() > 200_000
      },
    })
    onTestFinished(() => void vi.unstubAllGlobals())
    const down = (req, res, next) => (skipped() < 230_000 ? req.socket.destroy() : next())
    const { url } = await startFaultyRoute({}, {}, express().use(down))
    expect(await upload(url, note, { onRetry })).toMatchObject(STORED)
  })

  test('is not waited out with a retryFor of 0', async () => {
    const { url, counts } = await startFaultyRoute({}, { form: [answer(503)] })
    const onRetry = vi.fn()
    expect(await failure(url, note, { retryFor: 0, onRetry })).toMatchObject({ status: 503 })
    expect({ ...counts(), waits: onRetry.mock.calls }).toEqual({ forms: 1, files: 0, waits: [] })
  })
})

describe('one call stores one file', () => {
  test('and says so when it cannot know', async () => {
    const { url, keys, counts } = await startFaultyRoute({}, { file: Array(9).fill(loseAnswer) })
    const onRetry = vi.fn()
    expect(await failure(url, note, { ...QUICK, onRetry })).toMatchObject({
      mayBeStored: true,
      message: 'This file may have been uploaded. Please check before you try again.',
    })
    expect(counts()).toEqual({ forms: 1, files: 4 })
    expect(await keys()).toHaveLength(1)
    const retry = { error: expect.objectContaining({ code: 'NetworkError' }), delay: 20 }
    expect(onRetry.mock.calls).toEqual([[retry], [retry], [retry]])
  })

  test('when afterUpload throws', async () => {
    const { url, keys } = await startFaultyRoute({ afterUpload: () => Promise.reject(new Error()) })
    expect(await failure(url, note)).toMatchObject({ status: 500, mayBeStored: true })
    expect(await keys()).toHaveLength(1)
  })

  test('but knows that a refused file is not stored', async () => {
    const { url } = await startFaultyRoute({ allowedTypes: ['image/*'] }, { file: [cut] })
    const error = await failure(url, new File(['hello'], 'a.png'), QUICK)
    expect(error).toMatchObject({ reason: 'wrong-type', mayBeStored: false })
  })

  test('and replaces a form that expired long after it went unanswered', async () => {
    const { url, keys, counts } = await startFaultyRoute({}, { file: [cut, anHourLater()] })
    const { key } = await upload(url, note, QUICK)
    expect({ ...counts(), keys: await keys() }).toEqual({ forms: 2, files: 3, keys: [key] })
  })
})

describe('a change of secret', () => {
  async function startRotating(faults) {
    let count = 0
    const rotate = (req, res, next) => {
      route.configure({ credentials: { ...credentials, secretAccessKey: `secret-${++count}` } })
      next()
    }
    const route = await startFaultyRoute({}, { file: faults(rotate) })
    return route
  }

  test('replaces the form', async () => {
    const { url, counts } = await startRotating((rotate) => [rotate])
    expect(await upload(url, note)).toMatchObject(STORED)
    expect(counts()).toEqual({ forms: 2, files: 2 })
  })

  test('replaces it only once', async () => {
    const { url, counts } = await startRotating((rotate) => [rotate, rotate])
    expect(await failure(url, note)).toMatchObject({ reason: 'bad-signature' })
    expect(counts()).toEqual({ forms: 2, files: 2 })
  })

  test('does not replace a form that may have stored its file', async () => {
    const { url, keys } = await startRotating((rotate) => [loseAnswer, rotate])
    expect(await failure(url, note, QUICK)).toMatchObject({ mayBeStored: true })
    expect(await keys()).toHaveLength(1)
  })
})

test('four files go at a time, and one that waits has no form and can be cancelled', async () => {
  const held = []
  const hold = (req, res, next) => held.push(next)
  const { url, counts } = await startFaultyRoute({}, { file: Array(4).fill(hold) })
  const controller = new AbortController()
  const first = Array.from({ length: 4 }, () => upload(url, note))
  const cancelled = failure(url, note, { signal: controller.signal })
  const last = upload(url, note)
  await expect.poll(() => held.length).toBe(4)

  controller.abort()
  expect((await cancelled).name).toBe('AbortError')
  expect(counts()).toEqual({ forms: 4, files: 4 })
  held.forEach((next) => next())
  await Promise.all([...first, last])
  expect(counts()).toEqual({ forms: 5, files: 5 })
})
