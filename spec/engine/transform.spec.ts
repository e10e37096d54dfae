import { createHash, randomBytes } from 'node:crypto'
import { PassThrough, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { createGzip, gunzipSync } from 'node:zlib'
import { describe, expect, test, vi } from 'vitest'
import { diskStore, S3Error } from '../../lib/index.ts'
import { bucket, endpoint, sign, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { EVERY_STORE } from '../support/every-store.ts'
import { begin } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { partsRoute } from '../support/parts.ts'
import { PNG, route } from '../support/route.ts'
import { gate, never, spiedStore } from '../support/spies.ts'
import { md5, read } from '../support/store-contract.ts'

const bytes = randomBytes(1_000_000)
const key = 'file'
const gzip = (stream) => ({ body: stream.pipe(createGzip()), contentType: 'application/gzip' })
const refusal = () => new S3Error('Unreadable', { reason: 'unreadable' })

const WAYS = {
  'in a single request': (app) => app.upload({ name: 'a.bin' }, bytes),
  'in parts': async (app) => (await app.sendAll(bytes)).complete(),
}

describe.each(EVERY_STORE)('on %s', (_, makeStore) => {
  describe.each(Object.keys(WAYS))('%s', (way) => {
    async function upload(options) {
      const usual = { resumable: { partSize: 400_000 }, authorizeUpload: () => ({ key }) }
      const app = await partsRoute({ store: await makeStore(), ...usual, ...options })
      const answer = await WAYS[way](app)
      return { ...answer, app, stored: await read(app.store, bucket, key) }
    }

    test('the object is the body, and the checks judge what arrived', async () => {
      let inspected
      const { json, stored, app } = await upload({
        transform: gzip,
        inspect: async (stream) => (inspected = md5(await buffer(stream))),
        fields: { 'x-amz-checksum-sha1': createHash('sha1').update(bytes).digest('base64') },
      })
      expect(json).toMatchObject({
        size: stored.length,
        etag: md5(stored),
        contentType: 'application/gzip',
      })
      expect({ inspected, unzipped: md5(gunzipSync(stored)) }).toEqual({
        inspected: md5(bytes),
        unzipped: md5(bytes),
      })
      expect((await app.head(key)).checksums.sha1).toBeUndefined()
    })

    test.each([
      ['never reads', () => ({ body: 'small' })],
      [
        'stops reading',
        async (stream) => (
          await stream.iterator({ destroyOnReturn: false }).next(),
          { body: 'small' }
        ),
      ],
      [
        'destroys its stream',
        (stream) => (stream.destroy(), { body: Readable.from(['sm', 'all']) }),
      ],
    ])('a hook that %s causes no hang', async (_, transform) => {
      expect(String((await upload({ transform })).stored)).toBe('small')
    })

    test.each([
      ['the hook throws', { transform: () => Promise.reject(refusal()) }],
      [
        'the body fails',
        { transform: (stream) => ({ body: stream.map(() => Promise.reject(refusal())) }) },
      ],
      [
        'inspect refuses after the body has ended',
        {
          transform: () => ({ body: 'small' }),
          inspect: (stream) => buffer(stream).then(() => Promise.reject(refusal())),
        },
      ],
    ])('nothing is stored if %s', async (_, options) => {
      const { error, stored, app } = await upload(options)
      expect({ reason: error.Reason, stored, errors: app.errors }).toEqual({
        reason: 'unreadable',
        stored: undefined,
        errors: [],
      })
    })
  })
})

test('a false digest stores nothing, though the body ended long before', async () => {
  const directory = temporaryDirectory()
  const app = await endpoint({
    store: diskStore({ directory }),
    transform: () => ({ body: 'small' }),
  })
  const { error } = await app.post(
    sign({ fields: { 'Content-MD5': createHash('md5').digest('base64') } }),
    bytes,
  )
  expect({ code: error.Code, object: await app.head(), staged: stagedIn(directory) }).toEqual({
    code: 'BadDigest',
    object: undefined,
    staged: [],
  })
})

test('the hook never sees a file of a wrong type, and may keep the checked one', async () => {
  const transform = vi.fn((body) => ({ body }))
  const app = await route({ allowedTypes: ['image/*'], transform })
  expect((await app.upload({ name: 'a.png' }, '<html>')).error.Reason).toBe('wrong-type')
  expect(transform).not.toHaveBeenCalled()
  expect((await app.upload({ name: 'a' }, PNG)).json.contentType).toBe('image/png')
})

test.each([
  [undefined, 'must be an object'],
  [{}, '"body"'],
  [{ body: 7 }, 'transform: the body must be'],
  [{ body: '', type: 'a/b' }, 'unknown option "type"'],
  [{ body: '', contentType: 'a/b\r\nc: d' }, '"contentType"'],
])('a hook that gives %j is at fault', async (result, message) => {
  const app = await endpoint({ transform: () => result })
  expect((await app.post(sign())).status).toBe(500)
  expect(app.errors[0].message).toContain(message)
})

test.each([
  ['never returns', never],
  ['gives a body that never ends', () => ({ body: new PassThrough() })],
])('storeTimeout ends a hook that %s', async (_, transform) => {
  const app = await endpoint({ transform, storeTimeout: 100 })
  for (const content of ['small', bytes]) expect((await app.post(sign(), content)).status).toBe(503)
})

test.each(['before', 'after'])(
  'a client that leaves %s the hook returns closes both streams',
  async (when) => {
    const directory = temporaryDirectory()
    const [hook, body] = [gate(), new PassThrough()]
    let input
    const transform = async (stream) => (
      (input = stream),
      await hook.wait(),
      { body: stream.pipe(body) }
    )
    const app = await endpoint({ store: diskStore({ directory }), transform })
    const { req } = begin(app.url)
    req.write(Buffer.concat([aroundFile(sign()).head, bytes.subarray(0, 1000)]))
    await hook.reached
    if (when === 'after') hook.open()
    req.destroy()
    await vi.waitFor(() => expect(input.destroyed).toBe(true))
    hook.open()
    await vi.waitFor(() =>
      expect({ closed: body.destroyed, staged: stagedIn(directory) }).toEqual({
        closed: true,
        staged: [],
      }),
    )
    expect({ object: await app.head(), errors: app.errors }).toEqual({
      object: undefined,
      errors: [],
    })
  },
)

test("a repeat of a route's form is known by its id, and writes nothing", async () => {
  const [store, transform] = [spiedStore(), vi.fn(gzip)]
  const app = await route({ store, transform })
  const form = await app.form()
  const { etag } = (await app.post(form, 'first')).json
  expect((await app.post(form, bytes)).json.etag).toBe(etag)
  expect({
    calls: store.calls,
    transforms: transform.mock.calls.length,
    uploads: app.uploads.length,
  }).toEqual({ calls: ['stage', 'commit'], transforms: 1, uploads: 2 })
})

test('a repeat whose object goes meanwhile is asked to come again', async () => {
  let runs = 0
  const inspect = () => ++runs === 2 && app.store.delete(bucket, key)
  const app = await route({ transform: gzip, inspect, authorizeUpload: () => ({ key }) })
  const form = await app.form()
  const statuses = [await app.post(form), await app.post(form), await app.post(form)].map(
    ({ status }) => status,
  )
  expect(statuses).toEqual([200, 503, 200])
})
