import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { bucket } from '../../support/endpoint.ts'
import { get } from '../../support/http.ts'
import { partsRoute } from '../../support/parts.ts'
import { PNG } from '../../support/route.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { moveClock } from '../../support/spies.ts'
import { keysIn, md5, read } from '../../support/store-contract.ts'

const partSize = 5 * 1024 * 1024
const key = 'whole.mp4'
const clip = readFileSync(new URL('../../fixtures/files/clip.mp4', import.meta.url))
const video = Buffer.concat([clip, randomBytes(partSize)])
const file = { name: 'a.mp4', type: 'video/mp4' }

async function open({ on, resumable, ...options } = {}) {
  const s3 = await stubbedS3({ on })
  const app = await partsRoute({
    store: s3.store,
    directUploads: true,
    resumable: { partSize, ...resumable },
    allowedTypes: ['video/*'],
    authorizeUpload: () => ({ key }),
    ...options,
  })
  const partsRead = () =>
    new Set(
      s3.calls
        .filter(({ name, path }) => name === 'get' && /\d{5}$/.test(path))
        .map(({ path }) => Number(path.slice(-5))),
    )
  return { ...app, s3, partsRead }
}

test('only the first part crosses the app, and the service copies the rest', async () => {
  let progress
  const app = await open({ onProgress: (bytes) => (progress = bytes), directDownloads: true })
  const upload = await app.begin(video, file)
  expect((await upload.form(1)).url).toContain(app.s3.endpoint)
  await upload.sendParts()
  const { json } = await upload.complete()
  expect(json).toMatchObject({ size: video.length, contentType: 'video/mp4' })
  expect({ read: app.partsRead(), md5: app.uploads[0].object.md5, progress }).toEqual({
    read: new Set([1]),
    md5: undefined,
    progress: video.length,
  })
  expect(md5((await get((await get(json.url)).headers.location)).body)).toBe(md5(video))
  expect({ waiting: await app.waiting(), open: app.s3.uploads.size }).toEqual({
    waiting: ['end'],
    open: 0,
  })
  expect((await upload.complete()).json.etag).toBe(json.etag)
})

test.each([
  ['inspect', { inspect: () => {} }],
  ['transform', { transform: (body) => ({ body }) }],
  ['a digest', { fields: { 'Content-MD5': createHash('md5').update(video).digest('base64') } }],
  [
    'a checksum',
    { fields: { 'x-amz-checksum-sha1': createHash('sha1').update(video).digest('base64') } },
  ],
  ['parts under 5 MiB', { directUploads: false, resumable: { partSize: partSize - 1 } }],
])('with %s the whole file is streamed', async (_, options) => {
  const app = await open(options)
  await (await app.sendAll(video, file)).complete()
  expect(app.partsRead()).toEqual(new Set([1, 2]))
  expect(md5(await read(app.store, bucket, key))).toBe(md5(video))
})

test.each([
  [256 * 1024, false],
  [256 * 1024 + 1, true],
])('a file of %i bytes goes to the bucket: %s', async (size, direct) => {
  const { json } = await (await open()).ask({ ...file, size, parts: true })
  expect(json.direct ?? false).toBe(direct)
})

test.each([
  ['before it is read', (call) => !call.headers.range, undefined],
  ['after it is read', () => false, md5(video)],
])(
  'a first part that is posted again %s publishes no unchecked byte',
  async (_, isSwapTime, stored) => {
    const swap = async () => {
      const [first] = await keysIn(app.store, bucket, { prefix: '.s3-post-parts/' })
      app.s3.objects.get(`/${bucket}/${first}`).bytes = Buffer.concat([PNG], partSize)
    }
    const on = {
      get: async (call) => void (call.path.endsWith('00001') && isSwapTime(call) && (await swap())),
      create: async ({ path }) => void (path.endsWith(key) && (await swap())),
    }
    const app = await open({ on })
    const { error } = await (await app.sendAll(video, file)).complete()
    const object = await read(app.store, bucket, key)
    expect({ reason: error?.Reason, stored: object && md5(object) }).toEqual({
      reason: stored ? undefined : 'wrong-type',
      stored,
    })
  },
)

test('the sweep aborts what a failed join left open, and no other upload to that key', async () => {
  const on = {
    copyPart: () => errorAnswer(500, 'InternalError'),
    abort: () => errorAnswer(500, 'InternalError'),
  }
  const app = await open({ on, resumable: { expiresIn: 60 } })
  expect((await (await app.sendAll(video, file)).complete()).status).toBeGreaterThanOrEqual(500)
  const [left] = app.s3.uploads.values()
  app.s3.uploads.set('later', { ...left, initiated: new Date(Date.now() + 3_600_000) })
  // The stub's Date header does not move with the clock, which the SDK would take for a skew.
  Object.defineProperty(app.s3.client.config, 'systemClockOffset', { get: () => 0, set() {} })
  moveClock(2 * 3_600_000)
  await app.ask(file)
  // The service is still down, so the note stays for the next sweep.
  await vi.waitFor(
    async () => expect(await app.waiting()).toEqual([expect.stringMatching(/^join-/)]),
    10_000,
  )
  delete on.abort
  moveClock(3_600_000)
  await app.ask(file)
  await vi.waitFor(async () => expect(await app.waiting()).toEqual([]), 10_000)
  expect([...app.s3.uploads.keys()]).toEqual(['later'])
})

test("the sweep aborts a part's own multipart upload once that is an hour old", async () => {
  const app = await open()
  const path = `/${bucket}/.s3-post-parts/a/00001`
  const openSince = (minutes) => ({
    path,
    parts: new Map(),
    initiated: new Date(Date.now() - minutes * 60_000),
  })
  app.s3.uploads.set('old', openSince(70)).set('new', openSince(50))
  await app.ask(file)
  await vi.waitFor(() => expect([...app.s3.uploads.keys()]).toEqual(['new']))
})

test.each([true, false])(
  'a ticket from a route with directUploads: %s gets forms for the app once that has changed',
  async (directUploads) => {
    const earlier = await open({ directUploads })
    const later = await open({ store: earlier.store, directUploads: !directUploads })
    const { url } = await later.resume(await earlier.begin(video, file)).form(1)
    expect(url).toContain(later.url)
  },
)

describe('a type that the first part does not settle', () => {
  // A zip that begins as a workbook may, and turns out to be none.
  const entry = Buffer.alloc(30)
  entry.writeUInt32LE(0x04034b50)
  for (const at of [18, 22]) entry.writeUInt32LE(partSize, at)
  entry.writeUInt16LE('docProps/a'.length, 26)
  const zip = Buffer.concat([entry, Buffer.from('docProps/a')], partSize + 100)
  const options = { allowedTypes: ['video/*', '.xlsx'], authorizeUpload: () => ({ key: 'whole' }) }

  test('is judged on the whole file', async () => {
    const app = await open(options)
    const { error } = await (await app.sendAll(zip, { name: 'a' })).complete()
    expect({ reason: error.Reason, read: app.partsRead() }).toEqual({
      reason: 'wrong-type',
      read: new Set([1, 2]),
    })
  })

  test('is not published unchecked if it replaces one that did', async () => {
    function get({ path, headers }) {
      if (path.endsWith('00001') && !headers.range)
        app.s3.objects.get(path).bytes = zip.subarray(0, partSize)
    }
    const app = await open({ ...options, on: { get } })
    const { error } = await (await app.sendAll(video, { name: 'a' })).complete()
    expect({ code: error.Code, object: await app.head('whole') }).toEqual({
      code: 'InvalidPart',
      object: undefined,
    })
  })
})

test('a part of another size counts as missing in a listing too', async () => {
  const app = await open({
    directUploads: false,
    resumable: { partSize: 10 },
    maxFileSize: 100,
    allowedTypes: undefined,
  })
  const upload = await app.sendAll(randomBytes(30))
  const [, second] = await keysIn(app.store, bucket, { prefix: '.s3-post-parts/' })
  await app.store.put(bucket, second, 'short')
  expect((await upload.parts()).json).toMatchObject({ arrived: [1, 3], forms: [{ part: 2 }] })
})

test('each part that the service copies counts as progress towards storeTimeout', async () => {
  const { setTimeout: later } = globalThis
  let turn
  // One after another, each taking most of the timeout on a clock that only this moves.
  function copyPart({ res }) {
    const mine = Promise.resolve(turn).then(() => void vi.advanceTimersByTime(7000))
    turn = once(res, 'finish').then(() => new Promise((resolve) => later(resolve, 300)))
    return mine
  }
  const app = await open({ on: { copyPart }, storeTimeout: 10_000 })
  const upload = await app.sendAll(Buffer.concat([video], 2 * partSize + 1), file)
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  expect((await upload.complete()).status).toBe(200)
})
