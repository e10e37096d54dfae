import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test, vi } from 'vitest'
import { diskStore, memoryLedger } from '../../lib/index.ts'
import { endpoint, sign, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { rawPost, send } from '../support/http.ts'
import { aroundFile, bytesOf, formBody } from '../support/multipart.ts'
import { collectWarnings, gate, never, spiedStore } from '../support/spies.ts'

const content = randomBytes(1_000_000)
const soon = (assertion) => vi.waitFor(assertion, { timeout: 15_000, interval: 20 })

/** A route on which anything left held shows: one slot, single-use forms, a real directory. */
async function strictEndpoint({ before, ...options } = {}) {
  const directory = temporaryDirectory()
  const store = spiedStore(before, diskStore({ directory }))
  const fields = sign()
  let open = 0
  let requests = 0
  const track = (app) =>
    app.use((req, res, next) => {
      open++
      requests++
      res.on('close', () => open--)
      next()
    })
  const app = await endpoint(
    { store, singleUse: memoryLedger(), maxConcurrentUploads: 1, ...options },
    { before: track },
  )
  const { head, tail } = aroundFile(fields)
  const body = bytesOf(head, content, tail)
  return {
    ...app,
    fields,
    head,
    body,
    async sendPart(length) {
      const client = await rawPost(app.url, { 'Content-Length': body.length })
      client.socket.write(body.subarray(0, length))
      await soon(() => expect(requests).toBeGreaterThan(0))
      return client
    },
    async expectNothingHeld() {
      await soon(() => expect([open, stagedIn(directory)]).toEqual([0, []]))
      expect(await app.text()).toBeUndefined()
      await soon(async () => expect((await app.post(fields, 'next')).status).toBe(204))
    },
  }
}

/** Runs `work` for the first request only, so that the next upload can pass. */
const once = (work, then = () => {}) => {
  let used = false
  return (...args) => (used ? then(...args) : ((used = true), work(...args)))
}

describe.each([
  ['in the fields', ({ head }) => head.length >> 1],
  ['before the first byte of the file', ({ head }) => head.length],
  ['in the file', ({ body }) => body.length >> 1],
  ['after the file', ({ body }) => body.length - 5],
])('%s', (_, cut) => {
  test.each(['destroy', 'resetAndDestroy', 'end'])(
    'a client that leaves by %s holds nothing',
    async (leave) => {
      const app = await strictEndpoint()
      const { socket } = await app.sendPart(cut(app))
      await sleep(30)
      socket[leave]()
      await app.expectNothingHeld()
      expect(app.errors).toEqual([])
    },
  )

  test('a body that ends is malformed, and holds nothing', async () => {
    const app = await strictEndpoint()
    expect((await send(app.url, app.body.subarray(0, cut(app)))).error.Code).toBe(
      'MalformedPOSTRequest',
    )
    await app.expectNothingHeld()
  })

  test('a client that stalls gets RequestTimeout, and loses its connection', async () => {
    const app = await strictEndpoint({ idleTimeout: 300 })
    const client = await app.sendPart(cut(app))
    await client.closed
    expect(client.received()).toMatch(/^HTTP\/1.1 400 .*<Code>RequestTimeout</s)
    await app.expectNothingHeld()
  })
})

test('a client that leaves while the store finishes staging gets no commit', async () => {
  const staging = gate()
  let signal
  const app = await strictEndpoint({
    before: {
      stage: (object, body, options) => void (signal ??= options.signal),
      staged: staging.wait,
    },
  })
  const { socket } = await app.sendPart(app.body.length)
  await staging.reached
  socket.destroy()
  await soon(() => expect(signal.aborted).toBe(true))
  staging.open()
  await app.expectNothingHeld()
})

test('a commit that has begun finishes, and afterUpload runs, though the client has left', async () => {
  const commit = gate()
  const afterUpload = vi.fn()
  let upload, storeSignal
  const before = {
    commit: commit.wait,
    stage: (object, body, { signal }) => void (storeSignal = signal),
  }
  const app = await strictEndpoint({ before, afterUpload, beforeUpload: (seen) => (upload = seen) })
  const { socket } = await app.sendPart(app.body.length)
  await commit.reached
  socket.destroy()
  await soon(() => expect(upload.signal.aborted).toBe(true))
  commit.open()
  await soon(() => expect(afterUpload).toHaveBeenCalledOnce())
  expect([upload.object.size, storeSignal.aborted, app.errors]).toEqual([content.length, false, []])
  expect((await app.post(app.fields)).status).toBe(403)
})

describe('a hook that never returns', () => {
  test.each(['beforeUpload', 'key', 'inspect'])(
    '%s holds nothing once the client has left',
    async (name) => {
      const hook = gate()
      let signal
      const hang = (...args) => ((signal = args.find((arg) => arg.requestId).signal), hook.wait())
      const app = await strictEndpoint({ [name]: once(hang, (upload) => upload.key) })
      const { socket } = await app.sendPart(app.body.length)
      await hook.reached
      await sleep(100)
      socket.resetAndDestroy()
      await app.expectNothingHeld()
      expect([signal.aborted, app.errors]).toEqual([true, []])
    },
  )

  test('a claim that is granted after the client has left is released', async () => {
    const claim = gate()
    const ledger = memoryLedger()
    const singleUse = {
      ...ledger,
      claim: (...args) => claim.wait().then(() => ledger.claim(...args)),
    }
    const app = await strictEndpoint({ singleUse })
    const { socket } = await app.sendPart(app.head.length + 100)
    await claim.reached
    socket.destroy()
    await sleep(50)
    claim.open()
    await app.expectNothingHeld()
  })
})

describe.each([
  [
    'throws',
    (error) => {
      throw error
    },
  ],
  ['rejects', (error) => Promise.reject(error)],
])('when one of these %s, the client gets a plain 5xx and onError is called once', (_, fail) => {
  const internal = Object.assign(new Error('secret /internal/path'), { code: 'EFAULT' })
  const broken = () => fail(internal)

  async function expectFault(app, status) {
    const response = await app.post(app.fields, content)
    expect([response.status, app.errors]).toEqual([status, [internal]])
    expect(Object.keys(response.error)).toEqual(['Code', 'Message', 'RequestId', 'HostId'])
    expect(response.text).not.toContain('secret')
  }

  test.each([
    'bucket',
    'credentials',
    'session',
    'conditions',
    'beforeUpload',
    'key',
    'inspect',
    'onProgress',
  ])('%s', async (name) => {
    const app = await strictEndpoint({ [name]: broken })
    await expectFault(app, 500)
    expect(await app.text()).toBeUndefined()
  })

  test.each(['afterUpload', 'location'])('%s', async (name) =>
    expectFault(await strictEndpoint({ [name]: broken }), 500),
  )

  test.each(['stage', 'commit'])("the store's %s", async (name) => {
    const app = await strictEndpoint({ before: { [name]: once(broken) } })
    await expectFault(app, 500)
    await app.expectNothingHeld()
  })

  test('the ledger', async () => {
    const app = await strictEndpoint({ singleUse: { claim: broken, release: never } })
    await expectFault(app, 503)
    expect(app.store.calls).toEqual([])
  })
})

test.each([undefined, null, 'route', 0])('a hook that throws %j still refuses', async (thrown) => {
  const app = await endpoint({ beforeUpload: () => Promise.reject(thrown) })
  expect([(await app.post(sign())).status, await app.head(), app.errors.length]).toEqual([
    500,
    undefined,
    1,
  ])
})

test("a store's error is ours, even with a 4xx status", async () => {
  const refusal = Object.assign(new Error('secret'), { status: 403 })
  const app = await endpoint({ store: spiedStore({ stage: () => Promise.reject(refusal) }) })
  expect([(await app.post(sign())).status, app.errors]).toEqual([500, [refusal]])
})

describe('a store that hangs past storeTimeout gives a 503', () => {
  test.each([
    ['reading a large file', 'stage', content],
    ['reading a small file', 'stage', 'small'],
    ['committing', 'commit', 'small'],
  ])('while %s, and frees its slot', async (_, name, file) => {
    const store = spiedStore({ [name]: once(never) })
    const app = await endpoint({ store, storeTimeout: 300, maxConcurrentUploads: 1 })
    expect((await app.post(sign(), file)).error.Code).toBe('ServiceUnavailable')
    expect(app.errors).toEqual([
      expect.objectContaining({ message: expect.stringContaining('storeTimeout') }),
    ])
    expect((await app.post(sign())).status).toBe(204)
  })

  test('and a commit whose outcome is unknown keeps its form used', async () => {
    const app = await endpoint({
      store: spiedStore({ commit: never }),
      storeTimeout: 300,
      singleUse: memoryLedger(),
    })
    const fields = sign()
    expect([(await app.post(fields)).status, (await app.post(fields)).status]).toEqual([503, 403])
  })
})

test.each([
  ['hangs', never, []],
  ['fails', () => Promise.reject(new Error('no')), [expect.stringContaining('could not discard')]],
])('a discard that %s does not hold back the refusal', async (_, discard, expected) => {
  const warnings = collectWarnings()
  const store = spiedStore({ discard, commit: () => Promise.reject(new Error('full')) })
  const app = await endpoint({ store })
  expect((await send(app.url, formBody(sign()))).status).toBe(500)
  expect([app.errors.length, warnings]).toEqual([1, expected])
})

test("a wrapper that spreads stage's options passes the signal on", async () => {
  let passed
  const store = spiedStore({
    stage: (object, body, options) => void (passed = { ...options }),
    commit: () => Promise.reject(new Error('Full')),
  })
  await (await endpoint({ store })).post(sign())
  expect(passed.signal.aborted).toBe(true)
})
