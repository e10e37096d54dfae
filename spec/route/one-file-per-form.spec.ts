import { randomBytes } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { diskStore, memoryLedger, memoryStore } from '../../lib/index.ts'
import { encryptedStore } from '../../lib/stores/encrypted/index.ts'
import { bucket, temporaryDirectory } from '../support/endpoint.ts'
import { route } from '../support/route.ts'
import { customerKeyFields, newCustomerKey } from '../support/s3-fields.ts'
import { stubbedS3 } from '../support/s3-stub.ts'
import { gate, spiedStore } from '../support/spies.ts'
import { newObject, put } from '../support/store-contract.ts'

const key = 'users/7/avatar'
const keys = [{ id: 'one', key: randomBytes(32) }]
const customerKey = newCustomerKey()
const open = (options) => route({ authorizeUpload: () => ({ key }), ...options })
const statuses = (answers) => answers.map(({ status }) => status).sort()
const commitsIn = ({ calls }) => calls.filter((call) => call === 'commit').length

function fourMethods(...supports) {
  const { stage, head, get, delete: remove } = memoryStore()
  return { supports: new Set(supports), stage, head, get, delete: remove }
}

describe.each([
  ['memory', memoryStore],
  ['disk', () => diskStore({ directory: temporaryDirectory(), durable: false })],
  ['an encrypted store', () => encryptedStore(memoryStore(), { keys })],
  ['an encrypted store, with a customer key', () => encryptedStore(memoryStore(), { keys }), true],
  ['S3', async () => (await stubbedS3()).store],
  ['S3, with a customer key', async () => (await stubbedS3()).store, true],
  ['a store of four methods', () => fourMethods('ifAbsent')],
])('on %s', (_, makeStore, keyed) => {
  const fields = keyed && customerKeyFields(customerKey)
  const text = (app) => app.text(key, keyed && { customerKey })

  test.each([
    ['the defaults', {}],
    ['overwrite: false', { overwrite: false }],
    ['singleUse', { singleUse: memoryLedger() }],
  ])('with %s, the same bytes get a 200 with no write, and others a 412', async (_, options) => {
    const store = spiedStore({}, await makeStore())
    const app = await open({ store, fields, ...options })
    const form = await app.form()
    const [first, again] = [await app.post(form, 'first'), await app.post(form, 'first')]
    expect([first.status, again.status, again.json.etag]).toEqual([200, 200, first.json.etag])
    for (const other of ['other', 'longer']) {
      const { status, error } = await app.post(form, other)
      expect([status, error.Reason]).toEqual([412, 'conflict'])
    }
    expect([await text(app), commitsIn(store), app.uploads.length]).toEqual(['first', 1, 2])
  })

  test('a newer form replaces the object, and the older one cannot take it back', async () => {
    const app = await open({ store: await makeStore(), fields })
    await put(app.store, newObject(bucket, key), 'from the app')
    const [older, newer] = [await app.form(), await app.form()]
    expect(statuses([await app.post(older, 'old'), await app.post(newer, 'new')])).toEqual([
      200, 200,
    ])
    expect(statuses([await app.post(older, 'old'), await app.post(older, 'bad')])).toEqual([
      412, 412,
    ])
    expect(await text(app)).toBe('new')
  })

  test('with overwrite: false, another form gets a 412, even for the same bytes', async () => {
    const app = await open({ store: await makeStore(), fields, overwrite: false })
    expect([(await app.upload()).status, (await app.upload()).status]).toEqual([200, 412])
  })

  test('of two servers that race to a new key with one form, one stores its file', async () => {
    const [slow, inner] = [gate(), await makeStore()]
    const one = await open({ store: spiedStore({ commit: slow.wait }, inner), fields })
    const two = await open({ store: inner, fields })
    const form = await one.form()
    const held = one.post(form, 'one')
    await slow.reached
    expect((await two.post(form, 'two')).status).toBe(200)
    slow.open()
    expect([(await held).status, await text(one), one.uploads]).toEqual([412, 'two', []])
  })
})

test('a multipart object on S3, whose ETag is no MD5, is compared by its bytes', async () => {
  const { store, uploads } = await stubbedS3()
  const app = await open({ store })
  const [form, bytes] = [await app.form(), randomBytes(6 * 1024 * 1024)]
  const { etag } = (await app.post(form, bytes)).json
  expect([etag, (await app.post(form, bytes)).json.etag]).toEqual([
    expect.stringMatching(/-2$/),
    etag,
  ])
  expect([(await app.post(form, bytes.reverse())).status, uploads.size]).toEqual([412, 0])
})

test.each([
  ['replace an object', memoryStore, true],
  ['go to a store without ifAbsent', fourMethods, false],
])('of many posts of one form that %s, one stores its file', async (_, makeStore, taken) => {
  const inner = makeStore()
  if (taken) await put(inner, newObject(bucket, key), 'earlier')
  // No commit ends until all five files have arrived.
  const all = gate()
  let count = 0
  const store = spiedStore({ staged: () => ++count === 5 && all.open(), commit: all.wait }, inner)
  const app = await open({ store })
  const form = await app.form()
  const answers = await Promise.all([...'abcde'].map((content) => app.post(form, content)))
  expect([statuses(answers), commitsIn(store)]).toEqual([[200, 412, 412, 412, 412], 1])
})

test('a server that loses a race for a new key has its client try again, or succeeds', async () => {
  for (const sameForm of [true, false]) {
    const [slow, inner] = [gate(), memoryStore()]
    const one = await open({ store: spiedStore({ commit: slow.wait }, inner) })
    const two = await open({ store: inner })
    const first = await two.form()
    const second = sameForm ? first : await two.form()
    const held = one.post(second)
    await slow.reached
    await two.post(first)
    slow.open()
    expect([(await held).status, (await one.post(second)).status]).toEqual([
      sameForm ? 200 : 503,
      200,
    ])
    expect(one.errors).toEqual([])
  }
})

test('singleUse leaves only one of two servers to replace an object with one form', async () => {
  const [slow, inner, singleUse] = [gate(), memoryStore(), memoryLedger()]
  await put(inner, newObject(bucket, key), 'earlier')
  const one = await open({ store: spiedStore({ commit: slow.wait }, inner), singleUse })
  const two = await open({ store: inner, singleUse })
  const form = await one.form()
  const held = one.post(form, 'one')
  await slow.reached
  expect((await two.post(form, 'two')).error.Reason).toBe('conflict')
  slow.open()
  expect([(await held).status, await one.text(key)]).toEqual([200, 'one'])
})

test("bytes are compared with the form's own object, not with one that has just replaced it", async () => {
  const inner = memoryStore()
  const store = {
    ...inner,
    // As for a multipart object, so that its bytes must be read.
    async head(...args) {
      const object = await inner.head(...args)
      return object && { ...object, md5: undefined, etag: 'parts-2' }
    },
    async get(...args) {
      await put(inner, newObject(bucket, key), 'other')
      return inner.get(...args)
    },
  }
  const app = await open({ store })
  const form = await app.form()
  await app.post(form, 'first')
  expect([(await app.post(form, 'other')).status, app.uploads.length]).toEqual([412, 1])
})

test('a form id from the future does not close a key', async () => {
  const app = await open()
  await put(app.store, newObject(bucket, key, { metadata: { 'upload-form': 'f'.repeat(32) } }), 'a')
  expect((await app.upload()).status).toBe(200)
})

test('the object names its form by time of issue, and keeps nothing of the context', async () => {
  const app = await open({ authorizeUpload: () => ({ key, context: 'private' }) })
  const start = Date.now()
  await app.upload()
  const { metadata } = await app.head(key)
  expect(metadata).toEqual({ 'upload-form': expect.stringMatching(/^[\da-f]{32}$/) })
  const time = parseInt(metadata['upload-form'].slice(0, 12), 16)
  expect(time >= start && time <= Date.now()).toBe(true)
})

test('afterUpload gets another chance at the same file, after it threw', async () => {
  let runs = 0
  const afterUpload = () => (++runs === 1 ? Promise.reject(new Error('No database')) : runs)
  const app = await open({ afterUpload, singleUse: memoryLedger() })
  const form = await app.form()
  expect((await app.post(form)).status).toBe(500)
  expect((await app.post(form, 'other')).status).toBe(412)
  expect((await app.post(form)).json.result).toBe(2)
})

describe.each([
  ['a delete', (store) => store.delete(bucket, key)],
  ['a move', (store) => store.move(bucket, key, 'kept')],
])('after %s', (_, remove) => {
  test.each([
    ['without singleUse, the form works again', undefined, 200],
    ['singleUse refuses the form', memoryLedger(), 403],
  ])('%s', async (_, singleUse, status) => {
    const app = await open({ singleUse })
    const form = await app.form()
    await app.post(form)
    await remove(app.store)
    expect((await app.post(form, 'other')).status).toBe(status)
  })

  test('singleUse refuses a repeat that was already on its way', async () => {
    const slow = gate()
    let stages = 0
    const store = spiedStore({ staged: () => ++stages === 2 && slow.wait() })
    const app = await open({ store, singleUse: memoryLedger() })
    const form = await app.form()
    await app.post(form)
    const held = app.post(form, 'other')
    await slow.reached
    await remove(store)
    slow.open()
    expect([(await held).error.Reason, await app.head(key)]).toEqual(['conflict', undefined])
  })
})

test('a ledger that has lost its claim keeps the new one, once it finds the form used', async () => {
  const store = memoryStore()
  const before = await open({ store, singleUse: memoryLedger() })
  const restarted = await open({ store, singleUse: memoryLedger() })
  const form = await before.form()
  await before.post(form, 'first')
  expect((await restarted.post(form, 'other')).status).toBe(412)
  await store.delete(bucket, key)
  expect((await restarted.post(form, 'other')).status).toBe(403)
})

test.each(['stage', 'commit'])('singleUse frees a form whose %s failed', async (call) => {
  let calls = 0
  const store = spiedStore({ [call]: () => ++calls === 1 && Promise.reject(new Error('Full')) })
  const app = await open({ store, singleUse: memoryLedger() })
  const form = await app.form({ name: '', size: 5 })
  const answers = [await app.post(form), await app.post(form, 'four'), await app.post(form)]
  expect(answers.map(({ status }) => status)).toEqual([500, 400, 200])
})
