import { createHash, randomBytes, randomUUID } from 'node:crypto'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { beforeEach, describe, expect, test } from 'vitest'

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

function* slices(bytes) {
  for (let at = 0; at < bytes.length; at += 65_536) yield bytes.subarray(at, at + 65_536)
}

/**
 * What every store must do. `open` gives `{ store, bucket }` and, optionally, `readBack(key)`,
 * which fetches the bytes without going through the store, and `leftovers()`, which lists
 * whatever is staged.
 */
export function storeContract(name, open) {
  describe(`the Store contract on ${name}`, () => {
    let store, bucket, key, stored, leftovers
    const object = (properties) => newObject(bucket, key, properties)
    const text = async () => (await stored(key))?.toString()

    beforeEach(async () => {
      const opened = await open()
      ;({ store, bucket, leftovers } = opened)
      stored = opened.readBack ?? ((name) => read(store, bucket, name))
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
      const properties = {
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
      const committed = await put(store, object(properties), 'hello')
      const fetched = await store.get(bucket, key)
      fetched.body.destroy()
      for (const info of [committed, await store.head(bucket, key), fetched]) {
        for (const [property, value] of Object.entries(properties)) {
          expect(info[property], property).toEqual(value)
        }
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
      const failing = Readable.from(
        (async function* () {
          yield randomBytes(500_000)
          throw new Error('cut short')
        })(),
        { objectMode: false },
      )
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
      const names = ['a b', 'a+b', 'a%20b', 'é', 'e\u0301', '日本語', 'q?#', 'x//y', 'x/y', 'dir/']
      for (const name of names) await put(store, newObject(bucket, `${key}-${name}`), name)
      for (const name of names) expect(String(await stored(`${key}-${name}`))).toBe(name)
    })
  })
}
