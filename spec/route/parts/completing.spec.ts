import { createHash, randomBytes } from 'node:crypto'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { memoryLedger, memoryStore, S3Error } from '../../../lib/index.ts'
import { bucket } from '../../support/endpoint.ts'
import { EVERY_STORE } from '../../support/every-store.ts'
import { begin, post } from '../../support/http.ts'
import { PART, partsRoute } from '../../support/parts.ts'
import { JSON_TYPE } from '../../support/route.ts'
import { gate, moveClock, never, spiedStore } from '../../support/spies.ts'
import { keysIn, md5, read } from '../../support/store-contract.ts'

const bytes = randomBytes(2 * PART + 100)
const key = 'whole'
const HOUR = 3_600_000
const outcome = ({ status, error }) => `${status} ${error?.Reason ?? ''}`.trim()
const open = (options, hosting) =>
  partsRoute({ authorizeUpload: () => ({ key }), ...options }, hosting)

/** A store that runs `before.stage`, `.staged` and `.commit` for one key alone. */
function watching(isWatched, before, inner = memoryStore()) {
  const spied = spiedStore(before, inner)
  return {
    ...inner,
    stage: (object, ...rest) => (isWatched(object.key) ? spied : inner).stage(object, ...rest),
  }
}
const onWhole = (...args) => watching((name) => name === key, ...args)
const failOnce = () => {
  let calls = 0
  return () => ++calls === 1 && Promise.reject(new Error('Full'))
}

/** Asks for a completion, leaves while it waits at the gate `slow`, and then lets it go on. */
async function leaveCompletion(options, slow) {
  const left = gate()
  const before = (app) =>
    app.use('/files/complete', (req, res, next) => (res.on('close', left.open), next()))
  const app = await open(options, { before })
  const upload = await app.sendAll(bytes)
  const { req } = begin(`${app.url}/complete`, { headers: JSON_TYPE })
  req.end(JSON.stringify({ ticket: upload.ticket }))
  await slow.reached
  req.destroy()
  await left.wait()
  slow.open()
  return { app, upload }
}

test('a missing part is named, is no news for onRefused, and can still be sent', async () => {
  const app = await open()
  const upload = await app.begin(bytes)
  await upload.sendParts((part) => part !== 2)
  expect((await upload.complete()).error).toMatchObject({
    Code: 'InvalidPart',
    Reason: 'incomplete',
    PartNumber: '2',
  })
  await upload.sendParts()
  expect({ answer: outcome(await upload.complete()), refusals: app.refusals }).toEqual({
    answer: '200',
    refusals: [],
  })
})

test('a part of another size counts as missing, also if it is swapped during the join', async () => {
  const inner = memoryStore()
  const app = await open({ store: inner })
  const upload = await app.sendAll(bytes)
  const last = (await keysIn(inner, bucket, { prefix: '.s3-post-parts/' })).at(-1)
  await inner.put(bucket, last, 'short')
  expect((await upload.parts()).json.forms).toMatchObject([{ part: 3 }])
  expect(outcome(await upload.complete())).toBe('400 incomplete')
  await upload.sendParts()

  const get = inner.get
  inner.get = async (...args) => (
    args[1] === last && (await inner.put(bucket, last, 'short')),
    get(...args)
  )
  expect(outcome(await upload.complete())).toBe('400 incomplete')
  expect(await app.head(key)).toBeUndefined()
  expect((await upload.parts()).json.arrived).toEqual([1, 2])
})

test('the hooks hear of the whole file, with its id and context', async () => {
  const heard = []
  const note = (name, { id, context, filename, key }) =>
    heard.push({ name, id, context, filename, key })
  let id, inspected, progress
  const app = await open({
    singleUse: { ...memoryLedger(), claim: never },
    authorizeUpload: (file) => ((id = file.id), { key, context: 7 }),
    beforeUpload: (upload) => note('before', upload),
    inspect: async (stream, upload) => (
      note('inspect', upload),
      (inspected = await buffer(stream))
    ),
    onProgress: (count) => (progress = count),
    afterUpload: (upload) => note('after', upload),
  })
  const upload = await app.sendAll(bytes)
  heard.length = 0
  await upload.complete()
  await upload.complete()
  const names = ['before', 'inspect', 'after', 'after']
  expect(heard).toEqual(names.map((name) => ({ name, id, context: 7, filename: 'file.bin', key })))
  expect({ inspected: md5(inspected), progress }).toEqual({
    inspected: md5(bytes),
    progress: bytes.length,
  })
})

test('beforeUpload can stop an upload at each request, and let it go on later', async () => {
  let isAllowed = true
  const app = await open({ beforeUpload: async () => isAllowed })
  const upload = await app.sendAll(bytes)
  isAllowed = false
  expect([await upload.parts(), await upload.complete()].map(outcome)).toEqual([
    '403 denied',
    '403 denied',
  ])
  expect({ object: await app.head(key), refusals: app.refusals }).toEqual({
    object: undefined,
    refusals: ['denied'],
  })
  isAllowed = true
  expect(outcome(await upload.complete())).toBe('200')
})

test.each([
  [
    'inspect',
    {
      inspect: () =>
        Promise.reject(new S3Error('Infected', { message: 'It has a virus.', reason: 'virus' })),
    },
    'virus',
  ],
  ['a digest', { fields: { 'Content-MD5': createHash('md5').digest('base64') } }, 'invalid'],
  [
    'a checksum',
    { fields: { 'x-amz-checksum-sha1': createHash('sha1').digest('base64') } },
    'invalid',
  ],
])('what %s refuses stays refused, on any server', async (_, options, reason) => {
  const app = await open(options)
  const other = await open({ store: app.store })
  const upload = await app.sendAll(bytes)
  const { error } = await upload.complete()
  expect(error.Reason).toBe(reason)
  expect((await other.resume(upload).complete()).error).toEqual({
    ...error,
    RequestId: expect.any(String),
  })
  expect(outcome(await upload.cancel())).toBe('200')
  expect({
    waiting: await app.waiting(),
    object: await app.head(key),
    refusals: [...app.refusals, ...other.refusals],
  }).toEqual({ waiting: ['end'], object: undefined, refusals: [reason] })
})

test('a finished ticket answers while its object stands, and never stores again', async () => {
  const app = await open()
  const upload = await app.begin(bytes)
  const { url, fields } = await upload.form(1)
  await upload.sendParts()
  const { etag } = (await upload.complete()).json
  expect((await upload.complete()).json.etag).toBe(etag)
  expect((await upload.parts()).json).toEqual({ arrived: [1, 2, 3], forms: [], next: null })
  expect(outcome(await upload.cancel())).toBe('412 conflict')
  await app.store.delete(bucket, key)
  const late = [
    await post(url, fields, upload.slice(1)),
    await upload.parts(),
    await upload.complete(),
  ]
  expect(late.map(({ error }) => error.Code)).toEqual(Array(3).fill('NoSuchUpload'))
  expect(outcome(await upload.cancel())).toBe('412 conflict')
  expect({ waiting: await app.waiting(), refusals: app.refusals }).toEqual({
    waiting: ['end'],
    refusals: [],
  })
})

test('a stored upload is answered for an hour after its ticket has expired', async () => {
  const upload = await (await open({ resumable: { expiresIn: 60 } })).sendAll(bytes)
  await upload.complete()
  moveClock(HOUR)
  expect(outcome(await upload.complete())).toBe('200')
  moveClock(62_000)
  expect([await upload.complete(), await upload.cancel()].map(outcome)).toEqual([
    '403 expired',
    '403 expired',
  ])
})

describe('after a fault the parts are still there', () => {
  test.each([
    ['in staging', () => ({ store: onWhole({ stage: failOnce() }) })],
    ['in the commit', () => ({ store: onWhole({ commit: failOnce() }) })],
    [
      'in writing the marker',
      () => ({ store: watching((name) => name.endsWith('/end'), { commit: failOnce() }) }),
    ],
    ['in inspect', () => ({ inspect: failOnce() })],
  ])('%s', async (_, makeOptions) => {
    const app = await open(makeOptions())
    const upload = await app.sendAll(bytes)
    expect(outcome(await upload.complete())).toBe('500')
    expect({ waiting: (await app.waiting()).length, errors: app.errors.length }).toEqual({
      waiting: 3,
      errors: 1,
    })
    expect((await upload.complete()).json.etag).toBe(md5(bytes))
    expect({ waiting: await app.waiting(), uploads: app.uploads.length }).toEqual({
      waiting: ['end'],
      uploads: 1,
    })
  })

  test('in a part that never comes from the store, which storeTimeout ends', async () => {
    const inner = memoryStore()
    const get = (name, key, ...rest) =>
      key.endsWith('2') ? never() : inner.get(name, key, ...rest)
    const app = await open({ store: { ...inner, get }, storeTimeout: 200, maxConcurrentUploads: 1 })
    const upload = await app.sendAll(bytes)
    expect((await upload.complete()).error.Code).toBe('ServiceUnavailable')
    expect((await app.waiting()).length).toBe(3)
    expect((await app.upload()).status).toBe(200)
  })
})

test('parts that cannot be removed do not fail the upload', async () => {
  const app = await open({
    store: { ...memoryStore(), delete: () => Promise.reject(new Error('No')) },
  })
  const answer = outcome(await (await app.sendAll(bytes)).complete())
  expect({ answer, errors: app.errors.length }).toEqual({ answer: '200', errors: 1 })
})

test('the marker is there before afterUpload, which may move the object', async () => {
  const store = memoryStore()
  let seen
  const app = await open({ store, afterUpload: async () => void (seen = await app.waiting()) })
  await (await app.sendAll(bytes)).complete()
  expect(seen).toContain('end')
})

describe('a long completion', () => {
  test('is answered with a 202, is joined by a repeat, and keeps its outcome for the next', async () => {
    const slow = gate()
    let runs = 0
    const app = await open({ inspect: () => (runs++, slow.wait()), afterUpload: () => ++runs })
    const upload = await app.sendAll(bytes)
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => void vi.useRealTimers())
    for (let request = 0; request < 2; request++) {
      const timers = vi.getTimerCount()
      const asking = upload.complete()
      await slow.reached
      while (vi.getTimerCount() === timers) await new Promise(setImmediate)
      vi.advanceTimersByTime(20_000)
      expect((await asking).status).toBe(202)
    }
    vi.useRealTimers()
    slow.open()
    await vi.waitFor(() => expect(runs).toBe(2))
    expect((await upload.complete()).json.result).toBe(2)
    expect((await upload.complete()).json.result).toBe(3)
  })

  test.each([
    ['stores its file', () => {}, { uploads: 1, refusals: [] }, '200'],
    [
      'is refused',
      () => Promise.reject(new S3Error('AccessDenied')),
      { uploads: 0, refusals: ['denied'] },
      '403 denied',
    ],
  ])('goes on when its client has left, and %s', async (_, verdict, expected, answer) => {
    const slow = gate()
    const inspect = () => slow.wait().then(verdict)
    const { app, upload } = await leaveCompletion({ inspect }, slow)
    const heard = () => ({ uploads: app.uploads.length, refusals: app.refusals })
    await vi.waitFor(() => expect(heard()).toEqual(expected))
    expect(outcome(await upload.complete())).toBe(answer)
    expect(heard()).toEqual(expected)
  })
})

describe.each(EVERY_STORE)('on %s', (_, makeStore) => {
  test('a cancelled upload leaves no part, stores nothing, and is reported once', async () => {
    const refused = []
    const app = await open({
      store: await makeStore(),
      onRefused: (error, req, { id }) => refused.push([error.reason, id]),
    })
    const other = await open({ store: app.store })
    const upload = await app.sendAll(bytes)
    expect([await upload.cancel(), await other.resume(upload).cancel()].map(outcome)).toEqual([
      '200',
      '200',
    ])
    expect([await upload.parts(), await upload.complete()].map(({ error }) => error.Code)).toEqual([
      'NoSuchUpload',
      'NoSuchUpload',
    ])
    expect({
      waiting: await app.waiting(),
      object: await app.head(key),
      refused,
      others: other.refusals,
    }).toEqual({
      waiting: ['end'],
      object: undefined,
      refused: [['incomplete', expect.any(String)]],
      others: [],
    })
  })

  test.each(['stage', 'staged', 'commit'])(
    'a completion that another server overtakes at "%s" succeeds too',
    async (step) => {
      const [slow, store] = [gate(), await makeStore()]
      const [one, two] = [
        await open({ store: onWhole({ [step]: slow.wait }, store) }),
        await open({ store }),
      ]
      const upload = await one.sendAll(bytes)
      const held = upload.complete()
      await slow.reached
      expect(outcome(await two.resume(upload).complete())).toBe('200')
      slow.open()
      expect((await held).json.etag).toBe(md5(bytes))
      expect(await read(store, bucket, key)).toEqual(bytes)
      expect([...one.errors, ...one.refusals]).toEqual([])
    },
  )

  test('the sweep clears an upload away an hour after its ticket has expired, and no sooner', async () => {
    const store = await makeStore()
    const app = await open({ store, resumable: { expiresIn: 60 } })
    await app.sendAll(bytes)
    await (await app.sendAll(bytes)).complete()
    moveClock(HOUR + 1000)
    await app.sendAll(bytes)
    expect((await app.waiting()).length).toBe(7)
    // Due by now, but the last sweep was less than an hour ago.
    moveClock(120_000)
    await app.ask()
    expect((await app.waiting()).length).toBe(7)
    moveClock(HOUR - 119_000)
    await app.ask()
    await vi.waitFor(async () => expect(await app.waiting()).toEqual(['00001', '00002', '00003']))
    expect({ errors: app.errors, stored: await keysIn(store, bucket) }).toEqual({
      errors: [],
      stored: [key],
    })
  })
})

describe('a cancel beside a completion', () => {
  test.each(['the same server', 'another server'])(
    'at %s wins before the commit',
    async (where) => {
      const [slow, inner] = [gate(), memoryStore()]
      const app = await open({ store: onWhole({ staged: slow.wait }, inner) })
      const other = where === 'another server' ? await open({ store: inner }) : app
      const upload = await app.sendAll(bytes)
      const held = upload.complete()
      await slow.reached
      expect(outcome(await other.resume(upload).cancel())).toBe('200')
      slow.open()
      expect((await held).error.Code).toBe('NoSuchUpload')
      expect({ object: await app.head(key), refusals: other.refusals }).toEqual({
        object: undefined,
        refusals: ['incomplete'],
      })
    },
  )

  test('frees the slot of an inspect that never returns', async () => {
    const hung = gate()
    const app = await open({
      maxConcurrentUploads: 1,
      inspect: (stream, { filename }) => filename === 'file.bin' && hung.wait(),
    })
    const upload = await app.sendAll(bytes)
    const held = upload.complete()
    await hung.reached
    expect((await app.upload()).error.Code).toBe('SlowDown')
    await upload.cancel()
    expect([await held, await app.upload()].map(({ status }) => status)).toEqual([404, 200])
  })

  test('loses once the commit has begun', async () => {
    const slow = gate()
    const app = await open({ store: onWhole({ commit: slow.wait }) })
    const upload = await app.sendAll(bytes)
    const held = upload.complete()
    await slow.reached
    expect(outcome(await upload.cancel())).toBe('412 conflict')
    slow.open()
    expect({ answer: outcome(await held), refusals: app.refusals }).toEqual({
      answer: '200',
      refusals: [],
    })
    await app.store.delete(bucket, key)
    expect((await upload.complete()).error.Hint).toContain('completed')
  })
})

test('a completion beside the sweep is refused clearly', async () => {
  const [slow, inner] = [gate(), memoryStore()]
  const get = async (name, key, ...rest) => (
    key.endsWith('2') && (await slow.wait()),
    inner.get(name, key, ...rest)
  )
  const app = await open({ store: { ...inner, get }, resumable: { expiresIn: 60 } })
  const held = (await app.sendAll(bytes)).complete()
  await slow.reached
  moveClock(2 * HOUR)
  await app.ask()
  await vi.waitFor(async () => expect(await app.waiting()).toEqual([]))
  slow.open()
  expect({ answer: outcome(await held), object: await app.head(key) }).toEqual({
    answer: '400 incomplete',
    object: undefined,
  })
})

test('a sweep that hangs or fails delays no answer', async () => {
  for (const list of [() => ({ [Symbol.asyncIterator]: () => ({ next: never }) }), failOnce]) {
    const app = await open({ store: { ...memoryStore(), list } })
    expect((await app.upload()).status).toBe(200)
    expect(app.errors.length).toBe(list === failOnce ? 1 : 0)
  }
})

test("a ticket's own requests start a sweep too, which leaves keys of any other shape", async () => {
  const app = await open({ resumable: { expiresIn: 60 } })
  const upload = await app.sendAll(bytes)
  await app.store.put(bucket, '.s3-post-parts/0-other/kept', 'a')
  moveClock(2 * HOUR)
  await upload.parts()
  await vi.waitFor(async () => expect(await app.waiting()).toEqual(['kept']))
})

test('no byte is read while a part is missing', async () => {
  const inspect = vi.fn()
  const upload = await (await open({ inspect })).begin(bytes)
  await upload.sendParts((part) => part < 3)
  expect(outcome(await upload.complete())).toBe('400 incomplete')
  expect(inspect).not.toHaveBeenCalled()
})

test.each([
  ['a 429', new S3Error('TooMany', { status: 429 })],
  ['a 412', new S3Error('PreconditionFailed')],
])('%s during the join says nothing of the bytes, so the upload stays open', async (_, error) => {
  const inspect = vi.fn().mockRejectedValueOnce(error)
  const upload = await (await open({ inspect })).sendAll(bytes)
  expect([await upload.complete(), await upload.complete()].map(({ status }) => status)).toEqual([
    error.status,
    200,
  ])
})

test("the upload's signal aborts when it is refused", async () => {
  let signal
  const beforeUpload = (upload) => ((signal = upload.signal), false)
  await (await (await open({ beforeUpload })).begin(bytes)).complete()
  expect(signal.aborted).toBe(true)
})

test('a cancel loses to an object whose marker is missing', async () => {
  const store = watching((name) => name.endsWith('/end'), { commit: failOnce() })
  const upload = await (await open({ store })).sendAll(bytes)
  expect([await upload.complete(), await upload.cancel()].map(outcome)).toEqual([
    '500',
    '412 conflict',
  ])
})

test('a cancel wins after a commit that failed unheard', async () => {
  const slow = gate()
  const store = onWhole({ commit: () => slow.wait().then(failOnce()) })
  const { app, upload } = await leaveCompletion({ store }, slow)
  await vi.waitFor(() => expect(app.errors).toHaveLength(1))
  expect(outcome(await upload.cancel())).toBe('200')
})

test('a cancel does not replace a marker that another server has just written', async () => {
  const [slow, inner] = [gate(), memoryStore()]
  const late = await open({
    store: watching((name) => name.endsWith('/end'), { commit: slow.wait }, inner),
  })
  const upload = await (await open({ store: inner })).sendAll(bytes)
  const cancelling = late.resume(upload).cancel()
  await slow.reached
  await upload.complete()
  await inner.delete(bucket, key)
  slow.open()
  expect(outcome(await cancelling)).toBe('412 conflict')
})

test('what was staged for an upload that another server cancels is gone before the answer', async () => {
  const [slow, inner] = [gate(), memoryStore()]
  let isDiscarded = false
  const discard = () =>
    new Promise((resolve) => setTimeout(resolve, 50)).then(() => (isDiscarded = true))
  const upload = await (
    await open({ store: onWhole({ staged: slow.wait, discard }, inner) })
  ).sendAll(bytes)
  const held = upload.complete()
  await slow.reached
  await (await open({ store: inner })).resume(upload).cancel()
  slow.open()
  await held
  expect(isDiscarded).toBe(true)
})

test('a hook that never returns is given up an hour after the ticket has expired', async () => {
  const hung = gate()
  const app = await open({ inspect: hung.wait, resumable: { expiresIn: 60 } })
  const upload = await app.sendAll(bytes)
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const held = upload.complete()
  await hung.reached
  await new Promise(setImmediate)
  vi.advanceTimersByTime(2 * HOUR)
  vi.useRealTimers()
  await held
  await vi.waitFor(() => expect(app.errors).toMatchObject([{ code: 'ServiceUnavailable' }]))
})

test('a join that fails closes the part that it was reading', async () => {
  const inner = memoryStore()
  const body = new PassThrough()
  const get = async (...args) => {
    const found = await inner.get(...args)
    return args[1].endsWith('00002') ? { ...found, body } : found
  }
  const app = await open({ store: { ...inner, get }, storeTimeout: 100 })
  expect((await (await app.sendAll(bytes)).complete()).status).toBe(503)
  expect(body.destroyed).toBe(true)
})
