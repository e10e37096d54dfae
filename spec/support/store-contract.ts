import { createHash, randomBytes, randomUUID } from 'node:crypto'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'

export const md5 = (bytes) => createHash('md5').update(bytes).digest('hex')

export const newObject = (bucket, key, properties) => ({
  bucket,
  key,
  contentType: 'binary/octet-stream',
  metadata: {},
  tags: {},
  checksums: {},
  ...properties,
})

/** Stages bytes as the engine would, and gives a `commit` that knows their size and MD5. */
export async function stage(store, object, content) {
  const bytes = Buffer.from(content)
  const body = Readable.from(slices(bytes), { objectMode: false })
  const staged = await store.stage(object, body, { signal: new AbortController().signal })
  const result = { size: bytes.length, md5: md5(bytes), checksums: object.checksums }
  return {
    commit: (extra) => staged.commit({ ...result, ...extra }),
    discard: () => staged.discard(),
  }
}

export async function put(store, object, content, extra) {
  const staged = await stage(store, object, content)
  try {
    return await staged.commit(extra)
  } finally {
    await staged.discard()
  }
}

export async function read(store, bucket, key, options) {
  const found = await store.get(bucket, key, options)
  return found && buffer(found.body)
}

export async function listed(store, bucket, options) {
  const entries = []
  for await (const entry of store.list(bucket, options)) entries.push(entry)
  return entries
}

export const keysIn = async (...args) => (await listed(...args)).map(({ key }) => key)

async function* failingBody() {
  yield randomBytes(500_000)
  throw new Error('cut short')
}

function* slices(bytes) {
  for (let at = 0; at < bytes.length; at += 65_536) yield bytes.subarray(at, at + 65_536)
}

const PROPERTIES = {
  contentType: 'text/plain; charset=utf-8',
  cacheControl: 'max-age=60',
  contentDisposition: 'attachment; filename="résumé — 履歴書.txt"',
  contentEncoding: 'identity',
  expires: 'Wed, 21 Oct 2015 07:28:00 GMT',
  acl: 'public-read',
  storageClass: 'STANDARD_IA',
  websiteRedirectLocation: '/elsewhere',
  metadata: Object.fromEntries([
    ['plain', 'text'],
    ['under_score', 'Zoë 🙂'],
    ['lines', ' one\r\ntwo '],
    ['looks-encoded', '=?UTF-8?Q?a?='],
    ['empty', ''],
    ['__proto__', 'ordinary'],
  ]),
  tags: { project: 'a b+c', clé: 'été' },
  checksums: { sha256: createHash('sha256').update('hello').digest('base64') },
}

/** Stops the clock that dates objects, and gives a function that sets it some seconds on. */
function stopClock() {
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => void vi.useRealTimers())
  return (seconds) => vi.setSystemTime(Date.now() + seconds * 1000)
}

/**
 * What every store must do. `open` gives `{ store, bucket }` and, optionally, `readBack(key)`,
 * which fetches the bytes without going through the store, and `leftovers()`, which lists
 * whatever is staged. A service with limits gives `refuses`, the properties to leave out, and
 * `refusesKeys`, a pattern for the odd keys to leave out.
 */
export function storeContract(name, open) {
  describe(`the Store contract on ${name}`, () => {
    let store, bucket, key, stored, leftovers, properties, takesKey
    const object = (properties) => newObject(bucket, key, properties)
    const text = async () => (await stored(key))?.toString()

    function expectProperties(info) {
      for (const [property, value] of Object.entries(properties)) {
        expect(info[property], property).toEqual(value)
      }
    }

    beforeEach(async () => {
      const opened = await open()
      ;({ store, bucket, leftovers } = opened)
      stored = opened.readBack ?? ((name) => read(store, bucket, name))
      properties = Object.fromEntries(
        Object.entries(PROPERTIES).filter(([name]) => !opened.refuses?.includes(name)),
      )
      takesKey = (name) => !opened.refusesKeys?.test(name)
      key = `${randomUUID()}/file.bin`
      return async () => {
        if (leftovers) expect(await leftovers()).toEqual([])
      }
    })

    test.each([0, 1, 65_537, 3_000_000])('keeps %i bytes', async (size) => {
      const bytes = randomBytes(size)
      const info = await put(store, object(), bytes)
      expect(info).toMatchObject({ bucket, key, size, etag: md5(bytes), acl: 'private' })
      expect(info.storageClass).toBe('STANDARD')
      expect(Math.abs(info.lastModified - Date.now())).toBeLessThan(600_000)
      expect(md5(await stored(key))).toBe(md5(bytes))
      expect(md5(await read(store, bucket, key))).toBe(md5(bytes))
      expect(await store.head(bucket, key)).toMatchObject({ size, etag: info.etag })
    })

    test('keeps every property, non-ASCII text included', async () => {
      const committed = await put(store, object(properties), 'hello')
      const fetched = await store.get(bucket, key)
      fetched.body.destroy()
      for (const info of [committed, await store.head(bucket, key), fetched]) {
        expectProperties(info)
      }
    })

    test('shows nothing before the commit, and nothing after a discard', async () => {
      const staged = await stage(store, object(), 'secret')
      expect(await store.head(bucket, key)).toBeUndefined()
      expect(await store.get(bucket, key)).toBeUndefined()
      await staged.discard()
      await staged.discard()
      expect(await stored(key)).toBeUndefined()
    })

    test('replaces bytes and properties together', async () => {
      await put(store, object({ acl: 'public-read', metadata: { old: '1' } }), 'old')
      const staged = await stage(store, object({ metadata: { new: '2' } }), 'newer')
      expect(await text()).toBe('old')
      await staged.commit()
      expect(await text()).toBe('newer')
      const { acl, metadata } = await store.head(bucket, key)
      expect({ acl, metadata }).toEqual({ acl: 'private', metadata: { new: '2' } })
    })

    test('keeps the earlier object when the body fails', async () => {
      await put(store, object(), 'old')
      const failing = Readable.from(failingBody(), { objectMode: false })
      const { signal } = new AbortController()
      await expect(store.stage(object(), failing, { signal })).rejects.toThrow()
      expect(await text()).toBe('old')
    })

    test('rejects a body that is destroyed before its first byte', async () => {
      const body = new Readable({ read() {} })
      const staging = store.stage(object(), body, { signal: new AbortController().signal })
      body.destroy()
      await expect(staging).rejects.toThrow()
    })

    test('reads ranges', async () => {
      const bytes = randomBytes(200_000)
      await put(store, object(), bytes)
      for (const [start, end] of [
        [0, 0],
        [4095, 4096],
        [60_000, 140_000],
        [199_999, 199_999],
      ]) {
        const found = await store.get(bucket, key, { range: { start, end } })
        expect(found.size).toBe(bytes.length)
        expect(md5(await buffer(found.body))).toBe(md5(bytes.subarray(start, end + 1)))
      }
    })

    test('lets exactly one ifAbsent commit win', async () => {
      expect(store.supports.has('ifAbsent')).toBe(true)
      const contents = ['a', 'b', 'c', 'd', 'e']
      const results = await Promise.allSettled(
        contents.map((content) => put(store, object(), content, { ifAbsent: true })),
      )
      const winners = contents.filter((_, index) => results[index].status === 'fulfilled')
      expect(winners).toEqual([await text()])
      for (const { reason } of results.filter(({ status }) => status === 'rejected')) {
        expect(reason).toMatchObject({ code: 'PreconditionFailed', status: 412 })
      }
    })

    test('deletes, and does not mind a missing key', async () => {
      await put(store, object(), 'bytes')
      await store.delete(bucket, key)
      await store.delete(bucket, key)
      expect(await stored(key)).toBeUndefined()
      expect(await store.head(bucket, key)).toBeUndefined()
    })

    test('keeps odd keys apart', async () => {
      const names = [
        'a b',
        'a+b',
        'a%20b',
        'é',
        'e\u0301',
        '日本語',
        'q?#',
        'x//y',
        'x/y',
        'dir/',
      ].filter(takesKey)
      for (const name of names) await put(store, newObject(bucket, `${key}-${name}`), name)
      for (const name of names) expect(String(await stored(`${key}-${name}`))).toBe(name)
    })

    test.each([
      ['a string', (text) => text],
      ['a Buffer', (text) => Buffer.from(text)],
      ['part of a Uint8Array', (text) => new TextEncoder().encode(`..${text}`).subarray(2)],
      ['a Node stream', (text) => Readable.from([text.slice(0, 2), Buffer.from(text.slice(2))])],
      ['a web stream', (text) => new Response(text).body],
    ])('put takes %s', async (_, toBody) => {
      for (const content of ['Zoë '.repeat(70_000), '']) {
        const info = await store.put(bucket, key, toBody(content))
        const size = Buffer.byteLength(content)
        expect(info).toMatchObject({ bucket, key, size, etag: md5(content), acl: 'private' })
        expect(info.contentType).toBe('binary/octet-stream')
        expect(md5(await stored(key))).toBe(md5(content))
      }
    })

    test('put and move keep every property', async () => {
      expectProperties(await store.put(bucket, key, 'hello', properties))
      const to = `${key}-moved é+?#%20`
      const moved = await store.move(bucket, key, to)
      for (const info of [moved, await store.head(bucket, to)]) {
        expectProperties(info)
        expect(info).toMatchObject({ bucket, key: to, size: 5, etag: md5('hello') })
      }
      expect(String(await stored(to))).toBe('hello')
      expect(await store.head(bucket, key)).toBeUndefined()
    })

    test('put leaves the earlier object when it fails', async () => {
      await store.put(bucket, key, 'old', { overwrite: false })
      await expect(store.put(bucket, key, Readable.from(failingBody()))).rejects.toThrow(
        'cut short',
      )
      await expect(store.put(bucket, key, 'new', { overwrite: false })).rejects.toMatchObject({
        code: 'PreconditionFailed',
      })
      const { checksums } = PROPERTIES
      await expect(store.put(bucket, key, 'new', { checksums })).rejects.toMatchObject({
        code: 'BadDigest',
      })
      expect(await text()).toBe('old')
    })

    test('put and move check keys and options', async () => {
      await store.put(bucket, key, 'old')
      for (const call of [
        () => store.put(bucket, `${key}/../x`, 'new'),
        () => store.move(bucket, key, `${key}/../x`),
        () => store.move(bucket, `x/../${key}`, `${key}-to`),
      ]) {
        await expect(call()).rejects.toMatchObject({ code: 'InvalidArgument' })
      }
      await expect(store.put(bucket, key, 'new', { type: 'a/b' })).rejects.toThrow(TypeError)
      await expect(store.move(bucket, key, 'to', { acl: 'private' })).rejects.toThrow(TypeError)
      await expect(listed(store, bucket, { delimiter: '/' })).rejects.toThrow(TypeError)
      expect(await text()).toBe('old')
    })

    test('move replaces the target, unless overwrite is false', async () => {
      const to = `${key}-to`
      await store.put(bucket, key, 'source')
      await store.put(bucket, to, 'target', { acl: 'public-read', metadata: { old: '1' } })
      for (const taken of [to, key]) {
        await expect(store.move(bucket, key, taken, { overwrite: false })).rejects.toMatchObject({
          code: 'PreconditionFailed',
        })
      }
      expect([await text(), String(await stored(to))]).toEqual(['source', 'target'])
      await store.move(bucket, key, to)
      expect([await text(), String(await stored(to))]).toEqual([undefined, 'source'])
      const { acl, metadata } = await store.head(bucket, to)
      expect({ acl, metadata }).toEqual({ acl: 'private', metadata: {} })
      await store.move(bucket, to, key, { overwrite: false })
      expect(await text()).toBe('source')
    })

    test('move rejects a missing source, and leaves the target', async () => {
      await store.put(bucket, key, 'target')
      for (const to of [key, `${key}-missing`]) {
        await expect(store.move(bucket, `${key}-missing`, to)).rejects.toMatchObject({
          code: 'NoSuchKey',
          status: 404,
        })
      }
      expect(await text()).toBe('target')
    })

    test('a move onto its own key keeps the object', async () => {
      await store.put(bucket, key, 'hello', properties)
      expectProperties(await store.move(bucket, key, key))
      expectProperties(await store.head(bucket, key))
      expect(await text()).toBe('hello')
    })

    test('lists keys in the order of their UTF-8 bytes', async () => {
      const names = ['B', 'a b', 'a+b', 'a-b', 'a/b', 'a/c/d', 'a0', 'q?:%', 'é', '\uff5e', '🙂']
      const prefix = `${key}/`
      const keys = names.map((name) => prefix + name)
      for (const name of names.toReversed()) await store.put(bucket, prefix + name, name)
      await store.put(bucket, `${key}0`, 'outside')
      const staged = await stage(store, newObject(bucket, `${prefix}staged`), 'unseen')
      const entries = await listed(store, bucket, { prefix })
      await staged.discard()
      expect(entries).toEqual(
        names.map((name) => ({
          key: prefix + name,
          size: Buffer.byteLength(name),
          lastModified: expect.any(Date),
        })),
      )
      const { lastModified } = await store.head(bucket, keys[0])
      expect(Math.abs(entries[0].lastModified - lastModified)).toBeLessThan(1000)
      expect(await keysIn(store, bucket, { prefix: `${prefix}a` })).toEqual(keys.slice(1, 7))
      expect(await keysIn(store, bucket, { prefix: `${prefix}none/` })).toEqual([])
      for (const at of [0, 4, 9, 10]) {
        expect(await keysIn(store, bucket, { prefix, after: keys[at] })).toEqual(keys.slice(at + 1))
      }
      expect(await keysIn(store, bucket, { prefix, after: `${prefix}a/` })).toEqual(keys.slice(4))
    })

    test('lets objects be deleted while they are listed', async () => {
      for (const name of ['a/1', 'a/2', 'b']) await store.put(bucket, `${key}/${name}`, name)
      const options = { prefix: key }
      for await (const entry of store.list(bucket, options)) await store.delete(bucket, entry.key)
      expect(await keysIn(store, bucket, options)).toEqual([])
    })
  })
}

/** What a store with a `lifecycle` option must do. `open(lifecycle)` gives an empty store. */
export function lifecycleContract(name, open) {
  describe(`lifecycle rules on ${name}`, () => {
    const bucket = 'drafts'
    let store, wait

    beforeEach(async () => {
      wait = stopClock()
      store = await open([
        { bucket, prefix: 'tmp/', expiresIn: 3600, id: 'unclaimed "drafts"' },
        { bucket, prefix: 'tmp/brief', expiresIn: 60 },
      ])
    })

    test('reports when an object expires, by the shortest rule', async () => {
      for (const [key, seconds, id] of [
        ['tmp/a', 3600, 'unclaimed%20%22drafts%22'],
        ['tmp/brief.txt', 60, 'rule-2'],
      ]) {
        const written = await store.put(bucket, key, 'draft')
        const date = new Date(+written.lastModified + seconds * 1000).toUTCString()
        const fetched = await store.get(bucket, key)
        fetched.body.destroy()
        for (const info of [written, fetched, await store.head(bucket, key)]) {
          expect(info.expiration).toBe(`expiry-date="${date}", rule-id="${id}"`)
        }
      }
    })

    test('makes an expired object absent to every call, and no other', async () => {
      for (const key of ['tmp/a', 'tmp/b', 'tmpx']) await store.put(bucket, key, 'draft')
      await store.put('other', 'tmp/a', 'kept')
      wait(3598)
      expect(await keysIn(store, bucket)).toEqual(['tmp/a', 'tmp/b', 'tmpx'])
      wait(4)
      expect(await store.head(bucket, 'tmp/a')).toBeUndefined()
      expect(await store.get(bucket, 'tmp/a')).toBeUndefined()
      expect(await keysIn(store, bucket)).toEqual(['tmpx'])
      await expect(store.move(bucket, 'tmp/a', 'a')).rejects.toMatchObject({ code: 'NoSuchKey' })
      await store.put(bucket, 'tmp/a', 'again', { overwrite: false })
      await store.move(bucket, 'tmpx', 'tmp/b', { overwrite: false })
      expect(await keysIn(store, bucket)).toEqual(['tmp/a', 'tmp/b'])
      expect(String(await read(store, 'other', 'tmp/a'))).toBe('kept')
    })

    test('ends an object at the very millisecond', async () => {
      const { lastModified } = await store.put(bucket, 'tmp/a', 'draft')
      vi.setSystemTime(+lastModified + 3_599_999)
      expect(await store.head(bucket, 'tmp/a')).toBeDefined()
      vi.setSystemTime(+lastModified + 3_600_000)
      expect(await store.head(bucket, 'tmp/a')).toBeUndefined()
    })

    test('counts from the last move, and not at all after a move away', async () => {
      for (const key of ['tmp/saved', 'tmp/renewed']) await store.put(bucket, key, 'draft')
      wait(3000)
      const saved = await store.move(bucket, 'tmp/saved', 'saved')
      expect(Math.abs(saved.lastModified - Date.now())).toBeLessThan(1000)
      expect(saved.expiration).toBeUndefined()
      expect((await store.head(bucket, 'saved')).expiration).toBeUndefined()
      expect((await store.move(bucket, 'tmp/renewed', 'tmp/renewed')).expiration).toBeDefined()
      wait(3000)
      expect(await keysIn(store, bucket)).toEqual(['saved', 'tmp/renewed'])
      wait(3000)
      expect(await keysIn(store, bucket)).toEqual(['saved'])
    })

    test.each([
      [{ prefix: '', expiresIn: 1 }, 'bucket'],
      [{ bucket, expiresIn: 1 }, 'prefix'],
      [{ bucket, prefix: '' }, 'expiresIn'],
      [{ bucket, prefix: '', expiresIn: 0 }, 'expiresIn'],
      [{ bucket, prefix: '', expiresIn: 1, days: 1 }, 'days'],
    ])('refuses the rule %j', (given, option) => {
      expect(() => open([given])).toThrow(new RegExp(`lifecycle\\[0\\].*"${option}"`))
    })
  })
}
