import { randomBytes } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate as tick } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { diskStore, memoryStore } from '../../../lib/index.ts'
import { customerKey, keys, METHODS, open } from '../../support/encryption.ts'
import { bucket, temporaryDirectory } from '../../support/endpoint.ts'
import { samplesIn } from '../../support/installing.ts'
import { keysIn, listed, md5, read } from '../../support/store-contract.ts'

const newer = { id: 'newer', key: randomBytes(32) }
const text = async (store, key) => (await read(store, bucket, key))?.toString()

/** An encrypted store over only the four methods. `hooks.stage` and the rest run once, first. */
function hooked() {
  const memory = memoryStore()
  const hooks = {}
  async function run(name) {
    const hook = hooks[name]
    delete hooks[name]
    await hook?.()
  }
  const inner = {
    supports: memory.supports,
    head: memory.head,
    get: memory.get,
    delete: (...args) => run('delete').then(() => memory.delete(...args)),
    async stage(...args) {
      const staged = await memory.stage(...args)
      await run('stage')
      return { ...staged, commit: (result) => run('commit').then(() => staged.commit(result)) }
    },
  }
  // It shares no lock with `store`, as if it were in another process.
  return { hooks, store: open({}, inner).store, other: open({}, memory).store }
}

describe('move', () => {
  test.each(Object.entries(METHODS))('encrypts %s again under the first key', async (_, asked) => {
    const { inner, store } = open()
    const bytes = randomBytes(150_000)
    const options = { customerKey: asked.customerKey }
    for (const to of ['from', 'to']) {
      await store.put(bucket, 'from', bytes, asked)
      await open({ keys: [newer, ...keys] }, inner).store.move(bucket, 'from', to, options)
      const retired = open({ keys: [newer] }, inner).store
      expect(md5(await read(retired, bucket, to, options))).toBe(md5(bytes))
      expect((await retired.head(bucket, to, options)).encryption).toEqual(asked.encryption)
      expect(await keysIn(inner, bucket)).toEqual([to])
    }
  })

  test('needs the customer key', async () => {
    const { store } = open()
    await store.put(bucket, 'from', 'text', { customerKey })
    await expect(store.move(bucket, 'from', 'to')).rejects.toMatchObject({ code: 'InvalidRequest' })
    const wrong = { customerKey: randomBytes(32).toString('base64') }
    await expect(store.move(bucket, 'from', 'to', wrong)).rejects.toMatchObject({ status: 403 })
    expect(await keysIn(store, bucket)).toEqual(['from'])
  })

  test.each(['stage', 'commit'])('that fails in %s leaves both objects', async (step) => {
    const { store, hooks } = hooked()
    for (const key of ['from', 'to']) await store.put(bucket, key, key)
    hooks[step] = () => Promise.reject(new Error('disk full'))
    await expect(store.move(bucket, 'from', 'to')).rejects.toThrow('disk full')
    expect([await text(store, 'from'), await text(store, 'to')]).toEqual(['from', 'to'])
  })

  test('of a damaged object stores nothing', async () => {
    const { inner, store } = open()
    await store.put(bucket, 'from', randomBytes(200_000))
    const get = async (...args) => {
      const found = await inner.get(...args)
      return { ...found, body: found.body.map((chunk) => chunk.subarray(0, -1)) }
    }
    const moving = open({}, { ...inner, get }).store.move(bucket, 'from', 'to')
    await expect(moving).rejects.toThrow('cannot read "photos/from"')
    expect(await keysIn(inner, bucket)).toEqual(['from'])
  })

  test.each(['from', 'to'])('to %j keeps what another process wrote meanwhile', async (to) => {
    const { store, other, hooks } = hooked()
    await store.put(bucket, 'from', 'old')
    hooks.stage = () => other.put(bucket, 'from', 'newer')
    const { size } = await store.move(bucket, 'from', to)
    expect(await text(store, 'from')).toBe('newer')
    expect(await text(store, to)).toBe(to === 'to' ? 'old' : 'newer')
    expect(size).toBe(to === 'to' ? 3 : 5)
  })

  test.each([
    ['from', 'commit'],
    ['to', 'delete'],
  ])('to %j keeps an upload that arrives just before its %s', async (to, step) => {
    const { store, hooks } = hooked()
    await store.put(bucket, 'from', 'old')
    let upload
    hooks[step] = async () => {
      const staged = new Promise((resolve) => (hooks.stage = resolve))
      upload = store.put(bucket, 'from', 'newer')
      await staged
      // Far more turns than its commit would need.
      for (let turn = 0; turn < 200; turn++) await tick()
    }
    await store.move(bucket, 'from', to)
    await upload
    expect(await text(store, 'from')).toBe('newer')
  })

  test('onto its own key does not bring back what was deleted meanwhile', async () => {
    const { store, hooks } = hooked()
    await store.put(bucket, 'file', 'old')
    hooks.stage = () => store.delete(bucket, 'file')
    await expect(store.move(bucket, 'file', 'file')).rejects.toMatchObject({ code: 'NoSuchKey' })
    expect(await text(store, 'file')).toBeUndefined()
  })
})

describe('list', () => {
  test('is there only if the inner store has it', () => {
    expect(hooked().store).not.toHaveProperty('list')
  })

  test.each(Object.entries(METHODS))('gives plain sizes under %s', async (_, asked) => {
    const { store } = open()
    const sizes = [0, 1, 65_535, 65_536, 65_537, 131_072]
    for (const [index, size] of sizes.entries()) {
      await store.put(bucket, `file-${index}`, Buffer.alloc(size), asked)
    }
    expect((await listed(store, bucket)).map(({ size }) => size)).toEqual(sizes)
  })

  test('includes an object that cannot be read', async () => {
    const { inner, store } = open()
    await inner.put(bucket, 'plain', 'text')
    expect(await listed(store, bucket)).toEqual(await listed(inner, bucket))
  })
})

describe("the guide's scripts", () => {
  async function sample(name) {
    const file = join(temporaryDirectory(), 'sample.ts')
    const samples = samplesIn('docs/guides/encryption.md')
    writeFileSync(
      file,
      samples.find((code) => code.includes(`function ${name}(`)),
    )
    return (await import(file))[name]
  }

  test('encrypt an existing directory, and can be run again', async () => {
    const encryptAll = await sample('encryptAll')
    const directory = temporaryDirectory()
    const { inner, store } = open({}, diskStore({ directory, durable: false }))
    const properties = { contentType: 'text/plain', acl: 'public-read', tags: { a: 'b' } }
    const content = 'the plain text '.repeat(20_000)
    await inner.put(bucket, 'uploaded', content, properties)
    mkdirSync(join(directory, bucket, 'old'))
    writeFileSync(join(directory, bucket, 'old/copied.txt'), content)
    await store.put(bucket, 'encrypted', content)

    for (let run = 0; run < 2; run++) await encryptAll(inner, store, bucket)
    for (const key of ['uploaded', 'old/copied.txt', 'encrypted']) {
      expect(md5(await text(store, key))).toBe(md5(content))
      expect(readFileSync(join(directory, bucket, key)).includes('the plain text')).toBe(false)
    }
    expect(await store.head(bucket, 'uploaded')).toMatchObject(properties)
  })

  test('retire a key', async () => {
    const rotate = await sample('rotate')
    const { inner, store } = open(
      {},
      diskStore({ directory: temporaryDirectory(), durable: false }),
    )
    for (const [method, asked] of Object.entries(METHODS)) {
      await store.put(bucket, method, method, asked)
    }
    await rotate(inner, open({ keys: [newer, ...keys] }, inner).store, bucket, 'test-key')
    const retired = open({ keys: [newer] }, inner).store
    for (const [method, { customerKey }] of Object.entries(METHODS)) {
      expect(String(await read(retired, bucket, method, { customerKey }))).toBe(method)
    }
  })
})
