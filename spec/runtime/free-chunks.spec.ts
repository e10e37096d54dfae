import { randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import { diskStore } from '../../lib/index.ts'
import { freeChunks } from '../../lib/runtime/free-chunks.ts'
import { consume } from '../../lib/stores/bodies.ts'
import { memoryStore } from '../../lib/stores/memory.ts'
import { endpoint, sign, temporaryDirectory } from '../support/endpoint.ts'
import { md5 } from '../support/store-contract.ts'

const content = randomBytes(20_000_000)
const sizeOf = (chunks) => chunks.reduce((size, chunk) => size + chunk.length, 0)

/** A store that frees each chunk at once, but keeps it to show whether that took effect. */
const freeingStore = (chunks) => ({
  ...memoryStore(),
  async stage(object, body) {
    await consume(body, (chunk) => (chunks.push(chunk), freeChunks(body, [chunk])))
    return { commit: async (result) => ({ ...object, ...result, etag: result.md5 }) }
  },
})

test('chunks that no one else has seen are freed, but for the first 8 MiB', async () => {
  const chunks = []
  const { headers } = await (await endpoint({ store: freeingStore(chunks) })).post(sign(), content)
  expect(headers.etag).toBe(`"${md5(content)}"`)
  expect(sizeOf(chunks)).toBeGreaterThan(8_000_000)
  expect(sizeOf(chunks)).toBeLessThan(12_000_000)
})

test.each([
  ['a listener on the request', { beforeUpload: (upload, req) => req.on('data', () => {}) }],
  ['a patched request', { beforeUpload: (upload, req) => (req.emit = req.emit.bind(req)) }],
  ['inspect', { inspect: (stream) => stream.toArray() }],
])('none is freed beside %s', async (_, options) => {
  const chunks = []
  await (await endpoint({ store: freeingStore(chunks), ...options })).post(sign(), content)
  expect(sizeOf(chunks)).toBe(content.length)
})

test('a store that listens in on diskStore keeps its chunks', async () => {
  const disk = diskStore({ directory: temporaryDirectory(), durable: false })
  const chunks = []
  const stage = (object, body, options) =>
    disk.stage(
      object,
      body
        .pause()
        .on('data', (chunk) => chunks.push(chunk))
        .on('newListener', (name) => name === 'data' && process.nextTick(() => body.resume())),
      options,
    )
  const app = await endpoint({ store: { ...disk, stage } })
  await app.post(sign(), content)
  expect([md5(Buffer.concat(chunks)), (await app.head()).md5]).toEqual([md5(content), md5(content)])
})
