import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { inspect } from 'node:util'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { s3Store } from '../../../lib/stores/s3/index.ts'
import { PART_SIZE } from '../../../lib/stores/s3/part-cutter.ts'
import { DEADLINE } from '../../../lib/stores/s3/deadlines.ts'
import { bucket, credentials, endpoint, sign } from '../../support/endpoint.ts'
import { s3Client } from '../../support/s3-client.ts'
import { customerKeyFields, kmsFields, newCustomerKey, tagging } from '../../support/s3-fields.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { collectWarnings, gate, never } from '../../support/spies.ts'
import { md5, newObject, put, stage } from '../../support/store-contract.ts'

// Vitest fails the run on any unhandled rejection, so each test here shows that there is none.

const large = randomBytes(2 * PART_SIZE + 1)
const SIZES = [
  ['small', Buffer.from('hello')],
  ['large', large],
]
const object = (properties) => newObject(bucket, 'file.txt', properties)
const eventually = (check) => vi.waitFor(check, 10_000)
const refusing = (...answer) => {
  const refuse = async ({ req }) => (await buffer(req), errorAnswer(...answer))
  return { put: refuse, create: refuse }
}

const FAULTS = {
  reset: ({ req }) => (req.socket.resetAndDestroy(), never()),
  500: ({ req }) => (req.resume(), errorAnswer(500, 'InternalError')),
  stall: never,
}

const inSecondPart =
  (fault, attempts = Infinity) =>
  async (call) => {
    if (call.query.get('partNumber') !== '2' || call.attempt > attempts) return undefined
    await once(call.req, 'readable')
    return fault(call)
  }

function expectFault({ status, error, text }, errors, expected = [503, 'ServiceUnavailable']) {
  expect([status, error.Code]).toEqual(expected)
  expect(text).not.toMatch(/Internal words|127\.0\.0\.1|ECONN|Hint/)
  expect(errors).toHaveLength(1)
}

/** Lets a test jump over the store's deadline, while other timers run as usual. */
function skippableTime() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  return () => vi.advanceTimersByTimeAsync(DEADLINE)
}

/** Begins to stage a body that has one full part and never ends. */
function stageEndless(store) {
  const controller = new AbortController()
  const body = new Readable({ read() {} })
  body.push(large.subarray(0, PART_SIZE + 1))
  const outcome = store.stage(object(), body, { signal: controller.signal }).catch((error) => error)
  return { body, controller, outcome }
}

describe('a fault in the middle of a part', () => {
  test.each(Object.keys(FAULTS))('%s is a 503 that leaves nothing', async (name) => {
    const { store, objects, uploads } = await stubbedS3({
      on: { part: inSecondPart(FAULTS[name]) },
    })
    const { post, errors } = await endpoint({
      store,
      ...(name === 'stall' && { storeTimeout: 2000 }),
    })
    const answer = await post(sign(), large)
    await eventually(() => expect(uploads.size).toBe(0))
    expectFault(answer, errors)
    expect(objects.size).toBe(0)
    expect((await post(sign())).status).toBe(204)
  })

  test.each(Object.keys(FAULTS))('one %s is overcome by sending the part again', async (name) => {
    const { store, objects, calls } = await stubbedS3({
      on: { part: inSecondPart(FAULTS[name], 1) },
      client: name === 'stall' ? { requestHandler: { socketTimeout: 2000 } } : {},
    })
    await put(store, object(), large)
    expect(calls.some(({ attempt }) => attempt === 2)).toBe(true)
    expect(md5(objects.get('/photos/file.txt').bytes)).toBe(md5(large))
  })
})

describe.each(SIZES)('with a %s file', (_, bytes) => {
  test('a service that is down is a 503', async () => {
    const server = createServer().listen(0, '127.0.0.1')
    await once(server, 'listening')
    const address = { endpoint: `http://127.0.0.1:${server.address().port}`, region: 'us-east-1' }
    await once(server.close(), 'close')
    const store = s3Store({ client: s3Client({ ...address, credentials }) })
    const { post, errors } = await endpoint({ store })
    expectFault(await post(sign(), bytes), errors)
    expect(errors[0].code).toBe('ECONNREFUSED')
  })

  test.each([
    ['fails', () => errorAnswer(500, 'InternalError'), 30_000],
    ['stalls', never, 2000],
  ])('a commit that %s is a 503 and leaves nothing', async (_, fault, storeTimeout) => {
    const { store, objects, uploads } = await stubbedS3({ on: { put: fault, complete: fault } })
    const { post, errors } = await endpoint({ store, storeTimeout })
    const answer = await post(sign(), bytes)
    await eventually(() => expect(uploads.size).toBe(0))
    expectFault(answer, errors)
    expect(objects.size).toBe(0)
  })

  test('a commit whose answer is lost still succeeds', async () => {
    const lose = async (call) => {
      if (call.attempt === 1) await call.run().then(() => FAULTS.reset(call))
    }
    const { store, objects } = await stubbedS3({ on: { put: lose, complete: lose } })
    const { etag } = await put(store, object(), bytes, { ifAbsent: true })
    expect(`"${etag}"`).toBe(objects.get('/photos/file.txt').etag)
  })

  test('wrong credentials are a 500, whose cause holds no secret', async () => {
    const key = newCustomerKey()
    const echo = { Message: `Signed ${key}`, CanonicalRequest: `${key} TOKEN` }
    const { store } = await stubbedS3({ on: refusing(403, 'SignatureDoesNotMatch', echo) })
    const { post, errors } = await endpoint({ store })
    const answer = await post(sign({ fields: customerKeyFields(key) }), bytes)
    expectFault(answer, errors, [500, 'InternalError'])
    const logged = inspect(errors[0], { depth: null, showHidden: true })
    expect(logged).toContain('SignatureDoesNotMatch')
    for (const secret of [key, 'TOKEN', 'stub-secret']) expect(logged).not.toContain(secret)
  })

  test.each([
    [400, 'InvalidStorageClass', { 'x-amz-storage-class': 'GLACIER' }, 400, 'InvalidStorageClass'],
    [400, 'KMS.NotFoundException', kmsFields('gone'), 400, 'KMS.NotFoundException'],
    [400, 'MetadataTooLarge', { 'x-amz-meta-a': 'é' }, 400, 'MetadataTooLarge'],
    [
      400,
      'AccessControlListNotSupported',
      { acl: 'private' },
      400,
      'AccessControlListNotSupported',
    ],
    [403, 'AccessDenied', { acl: 'public-read' }, 500, 'InternalError'],
    [403, 'AccessDenied', kmsFields('fine'), 500, 'InternalError'],
    [400, 'BadDigest', { acl: 'public-read' }, 503, 'ServiceUnavailable'],
    [501, 'NotImplemented', { tagging: tagging('a', 'b') }, 400, 'InvalidArgument'],
    [404, 'NoSuchBucket', {}, 404, 'NoSuchBucket'],
    [403, 'AccessDenied', { acl: 'private' }, 500, 'InternalError'],
    [403, 'InvalidAccessKeyId', kmsFields('fine'), 500, 'InternalError'],
    [400, 'InvalidArgument', {}, 500, 'InternalError'],
    [503, 'SlowDown', {}, 503, 'ServiceUnavailable'],
  ])('%i %s for %j is a %i %s', async (theirStatus, theirCode, fields, status, code) => {
    const on = refusing(theirStatus, theirCode)
    const { store } = await stubbedS3({ on, client: { maxAttempts: 1 } })
    const { post, errors } = await endpoint({ store })
    const answer = await post(sign({ fields }), bytes)
    expect([answer.status, answer.error.Code]).toEqual([status, code])
    expect(answer.text).not.toContain('Internal words')
    expect(errors).toHaveLength(status >= 500 ? 1 : 0)
  })
})

test("a mapped bucket that the service lacks is the server's fault", async () => {
  const on = refusing(404, 'NoSuchBucket')
  const { store } = await stubbedS3({ on, buckets: { photos: 'real-name' } })
  const { post, errors } = await endpoint({ store })
  expectFault(await post(sign()), errors, [500, 'InternalError'])
})

test("a retry that meets another upload's object is still a 412", async () => {
  const on = {}
  const { store } = await stubbedS3({ on })
  await put(store, object(), 'first')
  on.put = (call) => (call.attempt === 1 ? FAULTS.reset(call) : undefined)
  await expect(put(store, object(), 'second', { ifAbsent: true })).rejects.toMatchObject({
    status: 412,
  })
})

test('a 200 with an error in its body fails the commit', async () => {
  const on = { complete: () => errorAnswer(200, 'InternalError') }
  const { store, uploads } = await stubbedS3({ on })
  const staged = await stage(store, object(), large)
  await expect(staged.commit()).rejects.toMatchObject({ status: 503 })
  expect(uploads.size).toBe(0)
})

test('tags that cannot be confirmed do not fail a published object', async () => {
  const warnings = collectWarnings()
  const { store } = await stubbedS3({ on: { putTags: () => errorAnswer(403, 'AccessDenied') } })
  expect((await put(store, object({ tags: { a: 'b' } }), large)).tags).toEqual({})
  expect(warnings).toContainEqual(expect.stringContaining('could not confirm the tags'))
})

describe('clean-up', () => {
  test('waits for a creation that is in flight, and aborts it', async () => {
    const creation = gate()
    const { store, uploads, names } = await stubbedS3({ on: { create: () => creation.wait() } })
    const { body, outcome } = stageEndless(store)
    await creation.reached
    body.destroy(new Error('gone'))
    await new Promise(setImmediate)
    creation.open()
    expect((await outcome).message).toBe('gone')
    await eventually(() => expect(names()).toEqual(['create', 'abort']))
    await eventually(() => expect(uploads.size).toBe(0))
  })

  test('cuts off a stalled part when the signal aborts', async () => {
    const part = gate()
    const { store, uploads, names, last } = await stubbedS3({ on: { part: () => part.wait() } })
    const { controller, outcome } = stageEndless(store)
    await part.reached
    controller.abort(new Error('enough'))
    expect((await outcome).message).toBe('enough')
    await eventually(() => expect(names()).toEqual(['create', 'part', 'abort', 'abort']))
    expect(uploads.size).toBe(0)
    const { req } = last('part')
    req.resume()
    await eventually(() => expect(req.socket.destroyed).toBe(true))
  })

  test('follows a signal that aborts after staging', async () => {
    const { store, uploads } = await stubbedS3()
    const controller = new AbortController()
    const staged = await store.stage(object(), Readable.from([large]), controller)
    expect(uploads.size).toBe(1)
    controller.abort()
    await eventually(() => expect(uploads.size).toBe(0))
    await expect(staged.commit({ checksums: {} })).rejects.toThrow('discarded')
  })

  test('gives up on an abort that hangs, and warns', async () => {
    const warnings = collectWarnings()
    const abort = gate()
    const { store } = await stubbedS3({ on: { abort: () => abort.wait() } })
    const staged = await stage(store, object(), large)
    const skip = skippableTime()
    const discarding = staged.discard()
    await abort.reached
    await skip()
    await discarding
    expect(warnings).toContainEqual(expect.stringContaining('multipart upload open'))
  })
})

describe('reading', () => {
  test.each(['head', 'get', 'delete'])('a %s that is never answered is a 503', async (method) => {
    const call = gate()
    const { store } = await stubbedS3({ on: { [method]: () => call.wait() } })
    const skip = skippableTime()
    const outcome = store[method](bucket, 'a').catch((error) => error)
    await call.reached
    await skip()
    expect(await outcome).toMatchObject({ code: 'ServiceUnavailable' })
  })

  test('an expired token is not taken for an object that exists', async () => {
    const expired = () => errorAnswer(400, 'ExpiredToken')
    const { store } = await stubbedS3({ on: { head: expired, get: expired } })
    const { post, errors } = await endpoint({ store, overwrite: false })
    expectFault(await post(sign()), errors, [500, 'InternalError'])
    expect(errors[0].code).toBe('ExpiredToken')
  })

  test('a body that is cut short fails', async () => {
    const get = ({ res }) => (res.writeHead(200, { 'content-length': 9 }).write('half'), never())
    const { store, last } = await stubbedS3({ on: { get } })
    const { body } = await store.get(bucket, 'a')
    last('get').res.destroy()
    await expect(buffer(body)).rejects.toThrow()
  })

  test.each([
    ['an ignored range', { body: 'the whole object' }, 500],
    ['a range past the end', errorAnswer(416, 'InvalidRange'), 416],
    ['an archived object', errorAnswer(403, 'InvalidObjectState'), 403],
  ])('%s is refused', async (_, answer, status) => {
    const { store } = await stubbedS3({ on: { get: () => answer } })
    const range = { start: 1, end: 2 }
    await expect(store.get(bucket, 'a', { range })).rejects.toMatchObject({ status })
  })
})
