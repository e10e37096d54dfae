import { randomBytes } from 'node:crypto'
import { describe, expect, test, vi } from 'vitest'
import { upload } from '../../lib/client/index.ts'
import { memoryStore, S3Error } from '../../lib/index.ts'
import { anHourLater, answer, cut, loseAnswer, startFaultyRoute } from '../support/client-route.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { get } from '../support/http.ts'

const partSize = 20_000
const PARTS = '.s3-post-parts/'
/** No wait is longer than `retryFor`. */
const QUICK = { retryFor: 20 }

const content = Buffer.concat([Buffer.from('%PDF-1.7\n'), randomBytes(9.5 * partSize)])
const fileOf = (bytes = content, name = 'a.pdf', lastModified = 1) =>
  new File([bytes], name, { lastModified })
const file = fileOf()
const ALL = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]

const start = (options, faults) => startFaultyRoute({ resumable: { partSize }, ...options }, faults)
const sorted = (numbers) => numbers.toSorted((a, b) => a - b)
const numberOf = (req) => +req.query['x-upload-part']
/** Faults for every part's request. */
const always = (fault) => Array(200).fill(fault)
const failure = (...args) =>
  upload(...args).then(
    () => expect.unreachable(),
    (error) => error,
  )

function newStorage() {
  const items = new Map()
  return {
    items,
    getItem: (key) => items.get(key) ?? null,
    setItem: (key, value) => items.set(key, value),
    removeItem: (key) => items.delete(key),
  }
}

describe('an upload in parts', () => {
  test('stores the file, and reports its progress', async () => {
    const { url, partsSent, seen } = await start({ afterUpload: ({ filename }) => filename })
    const loaded = []
    const onProgress = (event) => loaded.push(event.loaded)
    const stored = await upload(`${url}?team=1`, file, { onProgress, headers: { 'X-Token': 'a' } })

    expect(stored).toMatchObject({ size: file.size, result: 'a.pdf' })
    expect((await get(stored.url)).body.equals(content)).toBe(true)
    expect(sorted(partsSent())).toEqual(ALL)
    expect(loaded).toEqual(sorted(loaded))
    expect(loaded.at(-1)).toBe(file.size)
    for (const { originalUrl, headers } of Object.values(seen).flat()) {
      expect(`${originalUrl} ${headers['x-token']}`).toMatch(/\?team=1\b.* a$/)
    }
  })

  test('asks for more forms as it needs them', async () => {
    const { url, partsSent, bytesOf } = await start({
      resumable: { partSize: 2500 },
      maxFileSize: 1e6,
    })
    const { key } = await upload(url, file)
    expect((await bytesOf(key)).equals(content)).toBe(true)
    expect(partsSent()).toHaveLength(Math.ceil(file.size / 2500))
  })

  test('goes from one part at a time to four, and back to one after a cut', async () => {
    const beside = []
    let running = 0
    const watch = (req, res, next) => {
      const index = beside.push(++running)
      res.on('close', () => running--)
      setTimeout(index === 10 ? () => req.socket.destroy() : next, 60)
    }
    const options = { resumable: { partSize: 10_000 } }
    const { url, partsSent } = await start(options, { part: always(watch) })
    await upload(url, file, QUICK)

    const again = partsSent().lastIndexOf(partsSent()[9])
    expect({ first: beside.slice(0, 2), most: Math.max(...beside) }).toEqual({
      first: [1, 1],
      most: 4,
    })
    expect(beside.slice(again, again + 2)).toEqual([1, 1])
    expect(partsSent()).toHaveLength(21)
  })

  test('does not send a part again whose answer was lost', async () => {
    const { url, partsSent } = await start({}, { part: [undefined, loseAnswer] })
    await upload(url, file, QUICK)
    expect(sorted(partsSent())).toEqual(ALL)
  })

  test('sends a part four times at most', async () => {
    const spoil = (req, res, next) => (numberOf(req) === 3 ? cut(req) : next())
    const { url, partsSent } = await start({}, { part: always(spoil) })
    expect(await failure(url, file, QUICK)).toMatchObject({ status: 0, mayBeStored: false })
    expect(partsSent().filter((part) => part === 3)).toHaveLength(4)
  })

  test("stops at a proxy's cap", async () => {
    const { url, partsSent } = await start({}, { part: [answer(413)] })
    expect(await failure(url, file)).toMatchObject({ reason: 'too-large' })
    expect(partsSent()).toEqual([1])
  })

  test('is refused after its first part if the file is plainly wrong', async () => {
    const { url, partsSent } = await start({ allowedTypes: ['image/*'] })
    expect(await failure(url, fileOf(content, 'a.png'))).toMatchObject({ reason: 'wrong-type' })
    expect(partsSent()).toEqual([1])
  })

  test('replaces expired forms and keeps its ticket, even with no retries', async () => {
    const { url, counts } = await start({}, { part: [undefined, anHourLater()] })
    expect(await upload(url, file, { retryFor: 0 })).toMatchObject({ size: file.size })
    expect(counts().forms).toBe(1)
  })

  test('ends when its forms are always expired', async () => {
    const { url, partsSent } = await start({}, { part: always(anHourLater()) })
    expect(await failure(url, file)).toMatchObject({ reason: 'expired' })
    expect(partsSent()).toEqual([1, 1, 1, 1])
  })

  test('starts afresh after a change of secret', async () => {
    const restart = (req, res, next) => {
      route.configure({ credentials: { ...credentials, secretAccessKey: 'another-secret' } })
      next()
    }
    const route = await start({}, { part: [undefined, restart] })
    const { key } = await upload(route.url, file)
    expect({ forms: route.counts().forms, keys: await route.keys() }).toEqual({
      forms: 2,
      keys: [key],
    })
  })

  test('that is cancelled leaves no part, and is forgotten', async () => {
    const controller = new AbortController()
    const onRefused = vi.fn()
    const { url, keys } = await start(
      { onRefused },
      { part: [undefined, () => controller.abort()] },
    )
    const storage = newStorage()
    const options = { signal: controller.signal, resume: { user: 1, storage } }
    expect((await failure(url, file, options)).name).toBe('AbortError')
    await expect.poll(() => onRefused).toHaveBeenCalledOnce()
    expect((await keys(PARTS)).filter((key) => /\/\d+$/.test(key))).toEqual([])
    expect(storage.items.size).toBe(0)
  })

  test('shares the four slots with other uploads, and gives them back', async () => {
    let [running, most] = [0, 0]
    const watch = (req, res, next) => {
      most = Math.max(most, ++running)
      res.on('finish', () => running--)
      setTimeout(next, 20)
    }
    const { url, keys } = await start({}, { part: always(watch) })
    await Promise.all([upload(url, file), upload(url, file), upload(url, file)])
    expect(most).toBe(4)
    most = 0
    await upload(url, file)
    expect({ most, stored: (await keys()).length }).toEqual({ most: 4, stored: 4 })
  })
})

describe('a completion', () => {
  const running = (req, res) => res.status(202).json({})

  test.each([
    ['a 202', running],
    ['a 500', answer(500)],
    ['a lost answer', loseAnswer],
  ])('is asked for again after %s', async (_, fault) => {
    const { url, keys, partsSent } = await start({}, { complete: [fault] })
    const { key } = await upload(url, file, QUICK)
    expect({ keys: await keys(), parts: partsSent().length }).toEqual({ keys: [key], parts: 10 })
  })

  test('that lacks a part gets that part', async () => {
    const store = memoryStore()
    const losePart = async (req, res, next) => {
      await store.delete(
        bucket,
        (await keys(PARTS)).find((key) => key.endsWith('00004')),
      )
      next()
    }
    const { url, keys, partsSent } = await start({ store }, { complete: [losePart] })
    await upload(url, file)
    expect(partsSent().slice(10)).toEqual([4])
  })

  test('is asked for during an hour at most', async () => {
    const { url, seen } = await start({}, { complete: always(anHourLater(running)) })
    expect(await failure(url, file)).toMatchObject({ mayBeStored: true })
    expect(seen.complete.length).toBeLessThan(3)
  })

  test('that ends in a refusal is not in doubt', async () => {
    const refusal = new S3Error('AccessDenied', { message: 'Your storage is full.' })
    const { url } = await start(
      { beforeUpload: () => Promise.reject(refusal) },
      { complete: [running] },
    )
    expect(await failure(url, file)).toMatchObject({ message: refusal.message, mayBeStored: false })
  })

  test('whose answer was lost is not begun afresh when its ticket has expired', async () => {
    const options = { resumable: { partSize, expiresIn: 60 } }
    const { url, keys } = await start(options, {
      complete: [loseAnswer, anHourLater(anHourLater())],
    })
    expect(await failure(url, file, QUICK)).toMatchObject({ mayBeStored: true })
    expect(await keys()).toHaveLength(1)
  })
})

describe('resume', () => {
  /** A route, and a storage that remembers an upload of which one part has arrived. */
  async function interrupted(options, fault = answer(503)) {
    const route = await start(options, { parts: [undefined, fault] })
    const resume = { user: 'ada', storage: newStorage() }
    await failure(route.url, file, { resume, input: 1, retryFor: 0 })
    return { ...route, resume }
  }

  test.each([503, 401])('goes on after a %i, and then forgets', async (status) => {
    const { url, resume, partsSent, bytesOf } = await interrupted({}, answer(status))
    expect([...resume.storage.items.values()].join()).not.toContain('ada')
    const onProgress = vi.fn()
    const { key } = await upload(url, fileOf(), { resume, input: 1, onProgress })

    expect((await bytesOf(key)).equals(content)).toBe(true)
    expect(sorted(partsSent())).toEqual(ALL)
    expect(onProgress.mock.calls[0]).toEqual([{ loaded: partSize, total: file.size }])
    expect(resume.storage.items.size).toBe(0)
  })

  const changedAt = (index) => fileOf(content.map((byte, at) => (at === index ? ~byte : byte)))

  test.each([
    ['user', { user: 'bob' }],
    ['input', { input: 2 }],
    ['route', { query: '?team=2' }],
    ['name', { other: fileOf(content, 'b.pdf') }],
    ['time', { other: fileOf(content, 'a.pdf', 2) }],
    ['start', { other: changedAt(20) }],
    ['end', { other: changedAt(content.length - 1) }],
  ])('starts afresh for another %s', async (_, { user = 'ada', input = 1, query = '', other }) => {
    const { url, resume, counts } = await interrupted()
    await upload(url + query, other ?? file, { resume: { ...resume, user }, input })
    expect({ forms: counts().forms, kept: resume.storage.items.size }).toEqual({
      forms: 2,
      kept: 1,
    })
  })

  test('starts afresh, once, when the remembered ticket is refused', async () => {
    const { url, resume, counts } = await interrupted()
    resume.storage.removeItem = () => {}
    const [{ ticket }] = Object.values(JSON.parse(resume.storage.getItem('express-s3-post')))
    const headers = { 'Content-Type': 'application/json' }
    await fetch(`${url}/cancel`, { method: 'POST', headers, body: JSON.stringify({ ticket }) })
    expect(await upload(url, file, { resume, input: 1 })).toMatchObject({ size: file.size })
    expect(counts().forms).toBe(2)
  })

  test("drops another file's ticket once it has expired", async () => {
    const { url, resume } = await interrupted({ resumable: { partSize, expiresIn: 60 } })
    anHourLater(() => {})()
    await upload(url, new File(['hello'], 'a.txt'), { resume })
    expect(resume.storage.items.size).toBe(0)
  })

  test.each(['getItem', 'setItem', 'removeItem'])('outlasts a %s that throws', async (method) => {
    const { url } = await start()
    const storage = { ...newStorage(), [method]: () => JSON.parse('') }
    expect(await upload(url, file, { resume: { user: 1, storage } })).toMatchObject({
      size: file.size,
    })
  })
})
