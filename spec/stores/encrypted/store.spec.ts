import { createHash, randomBytes } from 'node:crypto'
import { cpSync } from 'node:fs'
import { Readable } from 'node:stream'
import { inspect } from 'node:util'
import { buildDecrypt } from '@aws-crypto/decrypt-node'
import { describe, expect, test, vi } from 'vitest'
import { diskStore, memoryStore } from '../../../lib/index.ts'
import { encryptedStore } from '../../../lib/stores/encrypted/index.ts'
import {
  customerKey,
  keyring,
  keys,
  kms,
  kmsKeyring,
  METHODS,
  open,
} from '../../support/encryption.ts'
import { bucket, stagedIn, temporaryDirectory } from '../../support/endpoint.ts'
import {
  lifecycleContract,
  md5,
  newObject,
  put,
  read,
  storeContract,
} from '../../support/store-contract.ts'

const object = (properties) => newObject(bucket, 'file', properties)

storeContract('encrypted memory', () => ({ store: open().store, bucket }))

storeContract('encrypted disk', () => {
  const directory = temporaryDirectory()
  const store = encryptedStore(diskStore({ directory, durable: false }), { keys })
  return { store, bucket, leftovers: () => stagedIn(directory) }
})

lifecycleContract('encrypted memory', (lifecycle) => open({}, memoryStore({ lifecycle })).store)

describe('options', () => {
  const secret = randomBytes(32)
  const hex = secret.toString('hex')

  test.each([
    ['no options', undefined],
    ['no keys', { keys: [] }],
    ['a bare key', { keys: [secret] }],
    ['a key as text', { keys: [{ id: 'a', key: hex.slice(0, 32) }] }],
    ['a short key', { keys: [{ id: 'a', key: secret.subarray(1) }] }],
    ['no id', { keys: [{ key: secret }] }],
    ['id and key mixed up', { keys: [{ id: secret, key: 'a' }] }],
    ['a key as a name', { keys: [{ [hex]: 'a' }] }],
    ['a repeated id', { keys: [...keys, { id: keys[0].id, key: secret }] }],
    ['a keyring for kms', { keys, kms: kmsKeyring }],
    ['an unknown option', { keys, key: secret }],
  ])('%s is a TypeError that shows no key', (_, options) => {
    const make = () => encryptedStore(memoryStore(), options)
    expect(make).toThrow(TypeError)
    expect(make).toThrow(/^encryptedStore: [ -~]+$/)
    expect(make).not.toThrow(hex.slice(2, 18))
  })

  test('the first argument must be a store that does not encrypt', () => {
    expect(() => encryptedStore({ keys })).toThrow('must be a store')
    expect(() => encryptedStore(open().store, { keys })).toThrow('encrypts by itself')
  })

  test('supports follows kms and the inner store', () => {
    const plain = encryptedStore({ ...memoryStore(), supports: new Set() }, { keys })
    expect(plain.supports).toEqual(new Set(['AES256', 'customerKey']))
    expect(open().store.supports).toEqual(new Set([...Object.keys(METHODS), 'ifAbsent']))
  })

  test("the caller's key is neither wiped nor needed afterwards", async () => {
    const key = Buffer.from(secret)
    const { inner, store } = open({ keys: [{ id: 'a', key }] })
    expect(key).toEqual(secret)
    key.fill(0)
    await put(store, object(), 'text')
    const again = encryptedStore(inner, { keys: [{ id: 'a', key: secret }] })
    expect(String(await read(again, bucket, 'file'))).toBe('text')
  })
})

describe.each(Object.entries(METHODS))('%s', (method, asked) => {
  const options = { customerKey: asked.customerKey }

  test.each([0, 1, 65_535, 65_536, 65_537, 131_072])('keeps %i bytes', async (size) => {
    const { store } = open()
    const bytes = randomBytes(size)
    const checksums = { sha256: createHash('sha256').update(bytes).digest('base64') }
    const info = await put(store, object({ ...asked, checksums }), bytes)
    expect(info).toMatchObject({ size, encryption: asked.encryption })
    expect(info.checksums).toEqual(checksums)
    expect(info.etag).toMatch(/^[\da-f]{32}$/)
    expect(info.etag === md5(bytes)).toBe(method === 'AES256')
    expect(info.md5).toBe(method === 'AES256' ? md5(bytes) : undefined)
    expect(await store.head(bucket, 'file', options)).toEqual(info)
    expect(md5(await read(store, bucket, 'file', options))).toBe(md5(bytes))
  })

  test('reads ranges within and across frames', async () => {
    const { store } = open()
    const bytes = randomBytes(4 * 65_536)
    await put(store, object(asked), bytes)
    const edges = [0, 65_535, 65_536, 150_000, bytes.length - 1]
    for (const start of edges) {
      for (const end of edges.filter((edge) => edge >= start)) {
        const part = await read(store, bucket, 'file', { ...options, range: { start, end } })
        expect(md5(part), `${start}-${end}`).toBe(md5(bytes.subarray(start, end + 1)))
      }
    }
  })

  test('the inner store gets the measure of its own bytes, and no secret', async () => {
    const { inner, store } = open()
    const spies = ['stage', 'head', 'get'].map((name) => vi.spyOn(inner, name))
    await put(store, object({ ...asked, metadata: { owner: 'Mallory Smith' } }), 'the text')
    await store.head(bucket, 'file', options)
    await read(store, bucket, 'file', options)

    const stored = await read(inner, bucket, 'file')
    const info = await inner.head(bucket, 'file')
    expect(info).toMatchObject({ size: stored.length, md5: md5(stored), acl: 'private' })
    const seen = inspect([spies.map((spy) => spy.mock.calls), info], { depth: 4 })
    for (const secret of [customerKey, 'Mallory Smith', md5('the text')]) {
      expect(seen).not.toContain(secret)
    }
  })

  test('reads what format 1 wrote', async () => {
    const directory = temporaryDirectory()
    cpSync(new URL('../../fixtures/encrypted-v1', import.meta.url), directory, { recursive: true })
    const store = encryptedStore(diskStore({ directory }), { keys, kms })
    const key = method.replaceAll(':', '-')
    const text = `Written with ${method}.\n`
    expect(String(await read(store, bucket, key, options))).toBe(text)
    const info = await store.head(bucket, key, options)
    expect(info).toMatchObject({
      size: text.length,
      acl: 'public-read',
      contentType: 'text/plain',
      metadata: { author: 'Zoë' },
      encryption: asked.encryption,
    })
    expect(info).not.toHaveProperty('path')
  })
})

describe('rotation', () => {
  const newer = { id: 'newer', key: randomBytes(32) }

  test('the first key encrypts and all decrypt', async () => {
    const { inner, store } = open()
    await put(store, newObject(bucket, 'old'), 'old text')
    const both = encryptedStore(inner, { keys: [newer, ...keys] })
    await put(both, newObject(bucket, 'new'), 'new text')
    expect(String(await read(both, bucket, 'old'))).toBe('old text')

    const retired = encryptedStore(inner, { keys: [newer] })
    expect(String(await read(retired, bucket, 'new'))).toBe('new text')
    await expect(retired.head(bucket, 'old')).rejects.toThrow('no key with the id "test-key"')
    // So a stranger gets the same 403 as for a missing object.
    await expect(retired.head(bucket, 'old')).rejects.toMatchObject({ code: 'S3_POST_UNREADABLE' })
  })

  test.each(['AES256', 'aws:kms:dsse'])('writing %s again frees the old key', async (method) => {
    const { inner, store } = open()
    await put(store, object({ ...METHODS[method], tags: { a: 'b' } }), 'text')
    const both = encryptedStore(inner, { keys: [newer, ...keys], kms })
    const { body, ...info } = await both.get(bucket, 'file')
    const staged = await both.stage(info, body, { signal: new AbortController().signal })
    await staged.commit({ size: info.size, md5: info.md5 ?? info.etag, checksums: info.checksums })

    const retired = encryptedStore(inner, { keys: [newer], kms })
    expect(String(await read(retired, bucket, 'file'))).toBe('text')
    const rewritten = await retired.head(bucket, 'file')
    expect([rewritten.tags, rewritten.md5]).toEqual([{ a: 'b' }, info.md5])
    expect((await inner.head(bucket, 'file')).checksums['encryption-key-id']).toBe('newer')
  })

  test('other bytes under the same id do not read', async () => {
    const { inner, store } = open()
    await put(store, object(), 'text')
    const other = encryptedStore(inner, { keys: [{ ...newer, id: 'test-key' }] })
    await expect(other.get(bucket, 'file')).rejects.toThrow('the key "test-key", has changed')
  })
})

describe('KMS', () => {
  const { decrypt } = buildDecrypt()
  const under = (settings) => object({ encryption: { method: 'aws:kms', ...settings } })

  test('DSSE is two messages under two keys, which the plain SDK opens', async () => {
    const { inner, store } = open()
    const bytes = randomBytes(100_000)
    await put(store, under({ method: 'aws:kms:dsse', context: { team: 'a' } }), bytes)
    const stored = await read(inner, bucket, 'file')
    await expect(decrypt(kmsKeyring, stored)).rejects.toThrow()
    const own = keyring('express-s3-post', 'test-key', keys[0].key)
    const outer = await decrypt(own, stored)
    await expect(decrypt(own, outer.plaintext)).rejects.toThrow()
    const { plaintext, messageHeader } = await decrypt(kmsKeyring, outer.plaintext)
    expect(md5(plaintext)).toBe(md5(bytes))
    expect(messageHeader.encryptionContext).toMatchObject({
      team: 'a',
      'express-s3-post:bucket': bucket,
      'express-s3-post:key': 'file',
    })
  })

  test('kms is asked for aws/s3 by default, told of a bucket key, and spared by head', async () => {
    const asked = vi.fn(() => kmsKeyring)
    const { store } = open({ kms: asked })
    await put(store, under({ bucketKeyEnabled: true }), 'text')
    expect((await store.head(bucket, 'file')).encryption.kmsKeyId).toBe('aws/s3')
    expect(asked.mock.calls).toEqual([['aws/s3', { bucketKeyEnabled: true }]])
    await read(store, bucket, 'file')
    expect(asked.mock.calls[1]).toEqual(asked.mock.calls[0])
  })

  test('an object is unreadable without its KMS key', async () => {
    const { inner, store } = open()
    await put(store, under(), 'text')
    const readWith = (kms) => read(encryptedStore(inner, { keys, kms }), bucket, 'file')
    await expect(readWith(undefined)).rejects.toThrow('needs the "kms" option')
    await expect(readWith(() => undefined)).rejects.toMatchObject({ code: 'KMS.NotFoundException' })
    await expect(readWith(() => 'keyring')).rejects.toThrow(TypeError)
    const other = keyring('test-kms', 'payroll', randomBytes(32))
    await expect(readWith(() => other)).rejects.toThrow('cannot read "photos/file"')
  })

  test.each(['express-s3-post:key', 'express-s3-post:new', 'aws-crypto-public-key', '\ud800'])(
    'refuses the context entry %j',
    async (name) => {
      const refused = put(open().store, under({ context: { [name]: 'x' } }), 'text')
      await expect(refused).rejects.toMatchObject({ code: 'InvalidArgument', status: 400 })
    },
  )

  test.each([
    '{"__proto__":"a","constructor":"b"}',
    '{"":"a","b":""}',
    '{"é":"a","e\u0301":"b","Z":"c","10":"d","9":"\ufeff🙂"}',
  ])('keeps the context %s', async (json) => {
    const { store } = open()
    await put(store, under({ context: JSON.parse(json) }), 'text')
    expect(String(await read(store, bucket, 'file'))).toBe('text')
    expect((await store.head(bucket, 'file')).encryption.context).toEqual(JSON.parse(json))
  })

  test('a keyring that fails makes the upload fail', async () => {
    const failing = Object.create(kmsKeyring, {
      _onEncrypt: { value: () => Promise.reject(new Error('throttled')) },
    })
    await expect(put(open({ kms: () => failing }).store, under(), 'a')).rejects.toThrow('throttled')
  })

  test.each(['kms', 'the keyring'])('an abort ends the wait for %s', async (slow) => {
    const never = vi.fn(() => new Promise(() => {}))
    const stalled = Object.create(kmsKeyring, { _onEncrypt: { value: never } })
    const { store } = open({ kms: slow === 'kms' ? never : () => stalled })
    const controller = new AbortController()
    const staging = store.stage(under(), Readable.from([randomBytes(100_000)]), controller)
    await vi.waitFor(() => expect(never).toHaveBeenCalled())
    controller.abort()
    await expect(staging).rejects.toMatchObject({ name: 'AbortError' })
  })
})

describe('customer keys', () => {
  const other = randomBytes(32).toString('base64')

  test.each(['head', 'get'])('%s needs the right key, and no needless one', async (call) => {
    const { store } = open()
    await put(store, object(METHODS.customerKey), 'text')
    await put(store, newObject(bucket, 'ordinary'), 'text')
    for (const [key, customerKey, code, status] of [
      ['file', undefined, 'InvalidRequest', 400],
      ['file', other, 'AccessDenied', 403],
      ['file', 'c2hvcnQ=', 'AccessDenied', 403],
      ['ordinary', other, 'InvalidRequest', 400],
    ]) {
      const error = await store[call](bucket, key, { customerKey }).catch((thrown) => thrown)
      expect(error).toMatchObject({ code, status })
      expect(inspect(error)).not.toContain(other)
    }
    expect(await store[call](bucket, 'missing', { customerKey })).toBeUndefined()
  })

  test("the store's own keys play no part", async () => {
    const { inner, store } = open()
    await put(store, object(METHODS.customerKey), 'text')
    const rotated = encryptedStore(inner, { keys: [{ id: 'new', key: randomBytes(32) }] })
    expect(String(await read(rotated, bucket, 'file', { customerKey }))).toBe('text')
  })

  test('a key without the method, or the method without a key, is not stored', async () => {
    for (const half of [{ customerKey }, { encryption: { method: 'customerKey' } }]) {
      await expect(put(open().store, object(half), 'text')).rejects.toThrow('go together')
    }
  })
})
