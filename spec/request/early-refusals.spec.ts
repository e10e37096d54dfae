import { once } from 'node:events'
import { constants } from 'node:http2'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { memoryStore, s3Post } from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign } from '../support/endpoint.ts'
import { begin, beginHttp2, listenHttp2, rawPost, send } from '../support/http.ts'
import { aroundFile, bytesOf, MULTIPART } from '../support/multipart.ts'

const MiB = 1024 * 1024

describe('a Content-Length that proves the file too large', () => {
  test.each([
    ['maxFileSize', { maxFileSize: MiB }, []],
    ['the policy', {}, [['content-length-range', 0, MiB]]],
  ])('for %s is refused before any of the file is sent', async (_, options, conditions) => {
    const beforeUpload = vi.fn()
    const app = await endpoint({ beforeUpload, ...options })
    const { head, tail } = aroundFile(sign({ conditions }))
    const headers = { ...MULTIPART, 'Content-Length': head.length + 3 * MiB + tail.length }
    const { req, response } = begin(app.url, { headers })
    req.write(head)
    expect((await response).error).toMatchObject({
      Code: 'EntityTooLarge',
      ProposedSize: String(3 * MiB),
      MaxSizeAllowed: String(MiB),
    })
    expect(beforeUpload).not.toHaveBeenCalled()
  })

  test('does not hide a bad signature', async () => {
    const app = await endpoint({ maxFileSize: 1 })
    const { error } = await app.post({ ...sign(), 'X-Amz-Signature': '0' }, Buffer.alloc(2 * MiB))
    expect(error.Code).toBe('SignatureDoesNotMatch')
  })

  test.each([
    [MiB, 204],
    [MiB + 1, 400],
  ])('allows for what may follow a file at the limit: %i bytes give %i', async (after, status) => {
    const app = await endpoint({ maxFileSize: 5 })
    const { head, tail } = aroundFile(sign())
    const body = bytesOf(head, 'hello', tail, Buffer.alloc(after - tail.length))
    expect((await send(app.url, body, { 'Content-Length': body.length })).status).toBe(status)
  })
})

describe.each(['keep-alive', 'close'])('a refused body, with Connection: %s,', (Connection) => {
  afterEach(() => vi.useRealTimers())

  /** `passSecond(bytes)` lets that many bytes arrive, and then moves the server's clock on. */
  async function refused(length) {
    let socket
    const prepare = (server) => server.on('connection', (accepted) => (socket = accepted))
    const app = await endpoint({}, { prepare })
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
    const { head } = aroundFile({ key: 'unsigned' })
    const client = await rawPost(app.url, { 'Content-Length': head.length + length, Connection })
    client.socket.write(head)
    await once(client.socket, 'data')
    async function passSecond(bytes) {
      const target = socket.bytesRead + bytes
      client.socket.write(Buffer.alloc(bytes))
      while (socket.bytesRead < target) await new Promise(setImmediate)
      vi.advanceTimersByTime(1000)
    }
    /** The second in which the server hangs up. */
    async function cutAfter(bytesEachSecond) {
      let seconds = 0
      while (!socket.destroyed && ++seconds < 100) await passSecond(bytesEachSecond)
      return seconds
    }
    return { passSecond, cutAfter, socket }
  }

  test('is read to its end while it keeps arriving', async () => {
    const { passSecond, socket } = await refused(3_000_000)
    for (const bytes of [1e6, 0, 1e6, 1e6 - 1]) await passSecond(bytes)
    expect(socket.destroyed).toBe(false)
  })

  test.each([
    ['trickles', 32 * MiB, 10, 30],
    ['stalls', 1000, 0, 2],
    ['is longer than what is discarded', 32 * MiB + 1, 10, 1],
  ])('is cut off if it %s', async (_, length, bytesEachSecond, seconds) => {
    expect(await (await refused(length)).cutAfter(bytesEachSecond)).toBe(seconds)
  })
})

describe('over HTTP/2', () => {
  const handler = () => s3Post({ bucket, credentials, store: memoryStore(), maxFileSize: 10 })

  test('a refused stream is closed without an error, though its body goes on', async () => {
    const headers = { ...MULTIPART, 'Content-Length': 5e9 }
    const { req, response } = beginHttp2(await listenHttp2(handler()), { headers })
    req.write(bytesOf(aroundFile(sign()).head, Buffer.alloc(MiB)))
    expect((await response).error.Code).toBe('EntityTooLarge')
    await new Promise((resolve) => req.on('close', resolve))
    expect(req.rstCode).toBe(constants.NGHTTP2_NO_ERROR)
  })

  test('Location follows :authority', async () => {
    const headers = { ...MULTIPART, ':authority': 'files.example' }
    const { req, response } = beginHttp2(`${await listenHttp2(handler())}/up`, { headers })
    const { head, tail } = aroundFile(sign())
    req.end(bytesOf(head, 'x', tail))
    expect((await response).headers.location).toBe('http://files.example/up/file.txt')
  })

  test('a client that cancels its stream is no fault', async () => {
    const [onError, onRefused] = [vi.fn(), vi.fn()]
    const onProgress = () => req.close(constants.NGHTTP2_CANCEL)
    const options = { bucket, credentials, store: memoryStore(), onError, onRefused, onProgress }
    const { req } = beginHttp2(await listenHttp2(s3Post(options)))
    req.write(bytesOf(aroundFile(sign()).head, Buffer.alloc(5000)))
    await vi.waitFor(() => expect(onRefused).toHaveBeenCalled(), 10_000)
    expect(onRefused.mock.calls[0][0].status).toBe(400)
    expect(onError).not.toHaveBeenCalled()
  })
})
