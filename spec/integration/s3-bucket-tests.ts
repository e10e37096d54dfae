import { randomBytes, randomUUID } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { abortMultipartUploads, directAccessOf } from '../../lib/stores/direct-access.ts'
import { PART_SIZE } from '../../lib/stores/s3/part-cutter.ts'
import { bucket } from '../support/endpoint.ts'
import { inSeconds, join, postForm } from '../support/s3-direct.ts'
import { keysIn, md5, newObject, read } from '../support/store-contract.ts'

const parts = [randomBytes(PART_SIZE), randomBytes(PART_SIZE), randomBytes(10)]
const AES256 = { method: 'AES256' }
const KMS = { method: 'aws:kms', kmsKeyId: 'test-key' }

/** Forms for the bucket, joins inside it, and keys that it might merge. Part of `serviceTests`. */
export function bucketTests(name, open, { newStore, withoutServerHeader, kms }) {
  const signForm = (store, key, size, encryption, expires = inSeconds(600)) =>
    directAccessOf(store).signForm(newObject(bucket, key, { encryption }), size, expires)

  describe(`a part's form on ${name}`, () => {
    test.each([
      ['fewer bytes', 'hell'],
      ['more bytes', 'hello!'],
      ['another key', 'hello', { key: 'elsewhere' }],
      ['another type', 'hello', { 'Content-Type': 'text/html' }],
    ])('stores nothing with %s', async (_, content, fields) => {
      const { store } = newStore()
      const key = randomUUID()
      expect(await postForm(await signForm(store, key, 5), content, { fields })).not.toBe(204)
      expect(await store.head(bucket, fields?.key ?? key)).toBeUndefined()
    })

    test(`is given under aws:kms only if that works: the server ${kms} it`, async () => {
      const { status } = await signForm(newStore().store, 'a', 5, KMS).catch((error) => error)
      expect(status).toBe({ ignores: 400, 'fails on': 503 }[kms])
    })
  })

  describe(`a join on ${name}`, () => {
    test.each([
      ['plain parts', undefined, undefined],
      ['AES256', AES256, AES256],
      ...(kms === 'encrypts'
        ? [
            ['KMS', KMS, KMS],
            ['plain parts under KMS', undefined, KMS],
          ]
        : []),
    ])('gives the bytes of %s, also after a move', async (_, ofParts, encryption) => {
      const { store } = await withoutServerHeader()
      const key = randomUUID()
      const rest = parts.slice(1).map(({ length }, at) => [`${key}.${at}`, length])
      for (const [at, [part, size]] of rest.entries()) {
        expect(await postForm(await signForm(store, part, size, ofParts), parts[at + 1])).toBe(204)
      }
      const { etag } = await join(store, { key, encryption, tags: { a: 'b' } }, parts[0], rest)
      expect(await store.head(bucket, key)).toMatchObject({ etag, tags: { a: 'b' } })
      expect(md5(await read(store, bucket, key))).toBe(md5(Buffer.concat(parts)))
      await store.move(bucket, key, `${key}-moved`)
      expect(md5(await read(store, bucket, `${key}-moved`))).toBe(md5(Buffer.concat(parts)))
    })

    test("the clean-up aborts the key's uploads of that time, and no other", async () => {
      const { store, client } = newStore()
      const { Bucket } = open()
      const keys = [`${randomUUID()} é+%20&`]
      keys.push(`${keys[0]}b`)
      for (const Key of keys) {
        const { UploadId } = await client.createMultipartUpload({ Bucket, Key })
        await client.uploadPart({ Bucket, Key, UploadId, PartNumber: 1, Body: 'a' })
      }
      const afterCleanUp = async (key, from, to) => {
        await abortMultipartUploads(store, { bucket, key }, inSeconds(from), inSeconds(to))
        return (
          (await client.listMultipartUploads({ Bucket })).Uploads?.map(({ Key }) => Key).sort() ??
          []
        )
      }
      expect(await afterCleanUp(keys[0], -900, -300)).toEqual(keys)
      expect(await afterCleanUp(keys[0], -300, 300)).toEqual([keys[1]])
      expect(await afterCleanUp(keys[1], -300, 300)).toEqual([])
    })
  })

  describe(`other spellings of a key on ${name}, behind a proxy`, () => {
    test.each([
      '/@/b',
      '//@/b',
      '\\@/b',
      '@//b',
      '@\\b',
      '@/b/',
      '@/b\\',
      '@/./b',
      '@/x/../b',
      '@/x\\..\\b',
      '../at-the-service/@/b',
    ])('%s does not reach @/b', async (spelling) => {
      const { store } = await withoutServerHeader()
      const folder = randomUUID()
      const [key, other] = [`${folder}/b`, spelling.replace('@', folder)]
      const refusal = (error) => void expect(error.status, error.message).toBeLessThan(500)
      await store.put(bucket, key, 'mine')
      expect(await store.head(bucket, other)).toBeUndefined()
      expect(await store.get(bucket, other)).toBeUndefined()
      expect(await keysIn(store, bucket, { prefix: other })).toEqual([])
      await expect(store.move(bucket, other, key)).rejects.toHaveProperty('code')
      await store.put(bucket, other, 'other').catch(refusal)
      await store.delete(bucket, other)
      expect(String(await read(store, bucket, key))).toBe('mine')
      const moved = await store.move(bucket, key, other).catch(refusal)
      expect(String(await read(store, bucket, moved ? other : key))).toBe('mine')
      await store.delete(bucket, other)
    })
  })

  test(`a listing on ${name} steps over the parts folder`, async () => {
    const { client } = newStore()
    const Bucket = randomUUID()
    await client.createBucket({ Bucket })
    const { store, client: own } = newStore({}, {}, Bucket)
    const hidden = Array.from({ length: 20 }, (_, at) => `.s3-post-parts/1-a/${1000 + at}`)
    const shown = ['-a', '.s3-post-parts.txt', '.s3-post-parts0', 'a/b', 'z']
    for (const key of [...hidden, ...shown]) await store.put(bucket, key, 'hello')
    let pages = 0
    own.middlewareStack.add(
      (next) => (args) => (pages++, next({ ...args, input: { ...args.input, MaxKeys: 2 } })),
    )
    expect(await keysIn(store, bucket)).toEqual(shown)
    expect(pages).toBeLessThan(7)
    expect(await keysIn(store, bucket, { prefix: '.s3-post-parts/' })).toEqual(hidden)
  })

  test(`a wrong clock is not taken for encryption on ${name}`, async () => {
    const { store } = newStore({ systemClockOffset: -2 * 86_400_000, maxAttempts: 1 })
    const outcome = await store.get(bucket, 'missing').catch((error) => error)
    expect(outcome?.status ?? 500).toBe(500)
  })
}
