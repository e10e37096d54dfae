import { buffer } from 'node:stream/consumers'
import sharp from 'sharp'
import { describe, expect, test, vi } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { bucket } from '../support/endpoint.ts'
import { EVERY_STORE } from '../support/every-store.ts'
import { begin } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { PART, partsRoute } from '../support/parts.ts'
import { damaged, describePicture, photo } from '../support/pictures.ts'
import { JSON_TYPE } from '../support/route.ts'
import { gate } from '../support/spies.ts'
import { keysIn, read } from '../support/store-contract.ts'

const FILE = { name: 'photo.jpg', type: 'image/jpeg' }
const contentType = 'image/webp'
const UPRIGHT = { format: 'webp', width: 100, height: 150, hasExif: false, hasGps: false }

const shrink = (image) => image.rotate().resize(100).webp()
const piped = (stream) => ({ body: stream.pipe(shrink(sharp())), contentType })

async function refusingDamage(stream) {
  const body = await shrink(sharp(await buffer(stream)))
    .toBuffer()
    .catch(() => Promise.reject(new S3Error('InvalidArgument', { message: 'Unreadable.' })))
  return { body, contentType }
}

const WAYS = [
  ['one request', (app, bytes) => app.upload(FILE, bytes)],
  ['parts', async (app, bytes) => (await app.sendAll(bytes, FILE)).complete()],
]

describe.each(EVERY_STORE)('sharp on %s', (_, makeStore) => {
  async function start(transform) {
    const store = await makeStore()
    const app = await partsRoute({ store, allowedTypes: ['image/jpeg'], transform })
    const pictureAt = async (key) => describePicture(await read(store, bucket, key))
    return { ...app, pictureAt, keys: () => keysIn(store, bucket) }
  }

  describe.each(WAYS)('in %s', (_, upload) => {
    test('stores only the changed picture, and answers with its size and type', async () => {
      const app = await start(piped)
      const original = await photo()
      expect(original.length).toBeGreaterThan(3 * PART)
      const { json } = await upload(app, original)

      const { length } = await read(app.store, bucket, json.key)
      const { etag } = await app.head(json.key)
      expect(json).toMatchObject({ size: length, etag, contentType })
      expect(await app.pictureAt(json.key)).toEqual(UPRIGHT)
      expect(await app.keys()).toEqual([json.key])
    })

    test("stores nothing of a damaged picture, and reports sharp's error", async () => {
      const app = await start(piped)
      const { status } = await upload(app, damaged(await photo()))
      expect({ status, keys: await app.keys() }).toEqual({ status: 500, keys: [] })
      expect(app.errors.map(String)).toEqual([expect.stringMatching(/jpeg/i)])
    })

    test('refuses a damaged picture if the hook says so, and keeps no part of it', async () => {
      const app = await start(refusingDamage)
      const { status, error } = await upload(app, damaged(await photo()))
      expect({ status, message: error.Message }).toEqual({ status: 400, message: 'Unreadable.' })
      expect({ keys: await app.keys(), errors: app.errors }).toEqual({ keys: [], errors: [] })
      expect((await app.waiting()).filter((name) => /^\d+$/.test(name))).toEqual([])
    })
  })

  test('closes sharp when the client leaves in mid-file, and takes the form again', async () => {
    let body
    const app = await start((stream) => ({ body } = piped(stream)))
    const [fields, original] = [await app.form(FILE), await photo()]
    const { req } = begin(app.url)
    req.write(Buffer.concat([aroundFile(fields).head, original.subarray(0, -100)]))
    await vi.waitUntil(() => body, 10_000)
    req.destroy()
    await vi.waitUntil(() => body.destroyed && app.refusals.length > 0, 10_000)
    expect({ keys: await app.keys(), refusals: app.refusals, errors: app.errors }).toEqual({
      keys: [],
      refusals: ['incomplete'],
      errors: [],
    })

    const { json } = await app.post(fields, original)
    expect(await app.pictureAt(json.key)).toEqual(UPRIGHT)
  })

  test('finishes a picture in parts after its client has left', async () => {
    const held = gate()
    let closed
    const app = await start(async (stream, _upload, req) => {
      closed = new Promise((resolve) => req.socket.once('close', resolve))
      await held.wait()
      return piped(stream)
    })
    const { ticket, complete } = await app.sendAll(await photo(), FILE)
    const { req } = begin(`${app.url}/complete`, { headers: JSON_TYPE })
    req.end(JSON.stringify({ ticket }))
    await held.reached
    req.destroy()
    await closed
    held.open()

    const { key } = await vi.waitUntil(() => app.uploads[0], 10_000)
    expect(await app.pictureAt(key)).toEqual(UPRIGHT)
    expect((await complete()).json).toMatchObject({ key, contentType })
  })
})
