import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { endpoint, sign } from '../support/endpoint.ts'
import { begin } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { gate, spiedStore } from '../support/spies.ts'

const MiB = 1024 * 1024

test('a slow, steady upload outlasts both timeouts', async () => {
  const app = await endpoint({ idleTimeout: 800, storeTimeout: 800 })
  const { head, tail } = aroundFile(sign())
  const { req, response } = begin(app.url)
  req.write(head)
  for (let sent = 0; sent < 40; sent++) await sleep(50, req.write('x'))
  req.end(tail)
  expect([(await response).status, await app.text()]).toEqual([204, 'x'.repeat(40)])
})

test.each([
  ['store', (wait) => ({ store: spiedStore({ stage: wait }) })],
  ['hook', (wait) => ({ beforeUpload: wait })],
])(
  'an upload that our own %s holds back is not idle, and is not read meanwhile',
  async (_, options) => {
    let socket, readWhileHeld
    const wait = () => sleep(1500).then(() => (readWhileHeld = socket.bytesRead))
    const prepare = (server) => server.on('connection', (accepted) => (socket = accepted))
    const app = await endpoint({ idleTimeout: 500, ...options(wait) }, { prepare })
    expect((await app.post(sign(), Buffer.alloc(20 * MiB))).status).toBe(204)
    expect(readWhileHeld).toBeLessThan(MiB)
  },
)

test("an upload passes under an app's fake timers", async () => {
  const app = await endpoint()
  vi.useFakeTimers({ toFake: ['setImmediate', 'setTimeout', 'setInterval'] })
  try {
    expect((await app.post(sign())).status).toBe(204)
  } finally {
    vi.useRealTimers()
  }
})

test('maxConcurrentUploads gives SlowDown until a slot is free', async () => {
  const commit = gate()
  const app = await endpoint({
    store: spiedStore({ commit: commit.wait }),
    maxConcurrentUploads: 1,
  })
  const first = app.post(sign())
  await commit.reached
  const { status, error, headers } = await app.post(sign())
  expect([status, error.Code, headers['retry-after'], app.errors]).toEqual([
    503,
    'SlowDown',
    '1',
    [],
  ])
  commit.open()
  expect([(await first).status, (await app.post(sign())).status]).toEqual([204, 204])
})
