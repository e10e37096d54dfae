import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { buffer } from 'node:stream/consumers'
import { describe, expect, test } from 'vitest'
import { MAX_OPEN_DOWNLOADS, RANGE_SIZE } from '../../lib/stores/s3/download.ts'
import { bucket } from './endpoint.ts'
import { crc32Of } from './s3-operations.ts'
import { stubbedS3 } from './s3-stub.ts'
import { never } from './spies.ts'
import { md5, read } from './store-contract.ts'

const bytes = randomBytes(2.5 * RANGE_SIZE)
const times = (length, make) => Promise.all(Array.from({ length }, make))
const closed = (socket) => new Promise((resolve) => socket.on('close', resolve))

/** How downloads use the client's sockets. `getSdk` gives stubbedS3's `sdk`. */
export function downloadTests(getSdk) {
  const stub = (options) => stubbedS3({ sdk: getSdk?.(), ...options })

  /** A store with as many stalled downloads as may stay open, or with `count` of them. */
  async function crowded(count = MAX_OPEN_DOWNLOADS, size = bytes.length) {
    const stubbed = await stub()
    const { store } = stubbed
    await store.put(bucket, 'stalled', bytes.subarray(0, size), { tags: { a: 'b' } })
    await store.put(bucket, 'a', bytes)
    return { ...stubbed, stalled: await times(count, () => store.get(bucket, 'stalled')) }
  }

  describe('while downloads are stalled', () => {
    test('sixty hold up no upload, and can still be read', async () => {
      const { store, stalled } = await crowded(60)
      await store.put(bucket, 'new', 'hello')
      expect(String(await read(store, bucket, 'new'))).toBe('hello')
      for (const { body } of [stalled[0], stalled.at(-1)]) {
        expect(md5(await buffer(body))).toBe(md5(bytes))
      }
    })

    test('others get the right bytes', async () => {
      const { store } = await crowded(undefined, 1)
      for (const [start, end] of [
        [0, 0],
        [1, RANGE_SIZE],
        [7, bytes.length - 2],
        [RANGE_SIZE, bytes.length + 10],
      ]) {
        const range = { start, end }
        expect(md5(await read(store, bucket, 'a', { range }))).toBe(
          md5(bytes.subarray(start, end + 1)),
        )
      }
      await store.put(bucket, 'empty', '')
      expect(await read(store, bucket, 'empty')).toHaveLength(0)
    })

    test('one whose object is replaced fails, and never mixes the two', async () => {
      const { store } = await crowded(undefined, 1)
      const { body } = await store.get(bucket, 'a')
      await store.put(bucket, 'a', Buffer.alloc(bytes.length))
      await expect(buffer(body)).rejects.toMatchObject({
        cause: { message: expect.stringContaining('replaced') },
      })
    })

    test('one that ends makes room for a whole response again', async () => {
      const { store, stalled, last } = await crowded(undefined, 1)
      await once(stalled[0].body.resume(), 'close')
      expect(md5(await read(store, bucket, 'a'))).toBe(md5(bytes))
      expect(last('get').headers.range).toBeUndefined()
    })
  })

  describe.each(['WHEN_SUPPORTED', 'WHEN_REQUIRED'])('with validation %s', (setting) => {
    const client = { responseChecksumValidation: setting }
    const headers = { 'content-length': 9, 'x-amz-checksum-crc32': crc32Of('something') }
    const half = ({ res }) => (res.writeHead(200, headers).write('some'), never())

    test('a reader that leaves closes the socket', async () => {
      const { store, last } = await stub({ on: { get: half }, client })
      const { body } = await store.get(bucket, 'a')
      const closing = closed(last('get').req.socket)
      body.destroy()
      await closing
      expect(last('get').res.writableEnded).toBe(false)
    })

    test('a body that is cut short fails', async () => {
      const { store, last } = await stub({ on: { get: half }, client })
      const { body } = await store.get(bucket, 'a')
      last('get').res.destroy()
      await expect(buffer(body)).rejects.toThrow()
    })

    test("a wrong checksum fails as the client's setting says, but for a multipart object", async () => {
      const get = ({ path }) => ({
        headers: { ...headers, etag: path.endsWith('parts') ? '"abc-2"' : '"abc"' },
        body: 'different',
      })
      const { store } = await stub({ on: { get }, client })
      expect(String(await read(store, bucket, 'parts'))).toBe('different')
      const outcome = await read(store, bucket, 'whole').then(String, () => 'failed')
      expect(outcome).toBe(setting === 'WHEN_SUPPORTED' ? 'failed' : 'different')
    })
  })
}
