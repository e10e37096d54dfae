import { createReadStream } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { describe, expect, test, vi } from 'vitest'
import { diskStore, memoryStore } from '../../lib/index.ts'
import { open } from '../support/encryption.ts'
import { bucket, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { listen, send } from '../support/http.ts'
import { keysIn, read } from '../support/store-contract.ts'

const customerKey = Buffer.alloc(32, 7).toString('base64')

test.each([
  [{ acl: 'public' }, 'InvalidArgument'],
  [{ contentType: 'text/plain\r\nSet-Cookie: a=b' }, 'InvalidArgument'],
  [{ metadata: { 'two words': 'a' } }, 'InvalidArgument'],
  [{ metadata: { long: 'a'.repeat(2048) } }, 'MetadataTooLarge'],
  [{ tags: { a: '</Value>' } }, 'InvalidTag'],
  [{ storageClass: 'COLD' }, 'InvalidStorageClass'],
  [{ websiteRedirectLocation: 'elsewhere' }, 'InvalidRedirectLocation'],
  [{ checksums: { sha256: 'short' } }, 'InvalidRequest'],
  [{ encryption: { method: 'AES256' } }, 'InvalidArgument'],
  [{ customerKey }, 'InvalidArgument'],
  [{ metadata: { size: 1 } }, 'TypeError'],
  [{ metadata: new Map([['a', 'b']]) }, 'TypeError'],
  [{ encryption: { method: 'aws:kms', keyId: 'a' } }, 'TypeError'],
  [{ size: 4 }, 'TypeError'],
])('put refuses %j, and closes the stream', async (options, code) => {
  const store = memoryStore()
  const body = Readable.from(['text'])
  const error = await store.put(bucket, 'file', body, options).catch((thrown) => thrown)
  expect(error.code ?? error.name).toBe(code)
  await vi.waitFor(() => expect(body.destroyed).toBe(true))
  expect(await keysIn(store, bucket)).toEqual([])
})

test.each([
  ['Not a bucket', 'file', 'InvalidBucketName'],
  [bucket, '', 'InvalidArgument'],
  [bucket, 'k'.repeat(1025), 'KeyTooLongError'],
  [bucket, ['file'], 'TypeError'],
])('put refuses a bad name (%#)', async (name, key, code) => {
  const error = await memoryStore()
    .put(name, key, 'text')
    .catch((thrown) => thrown)
  expect(error.code ?? error.name).toBe(code)
})

test('put lowers the names of metadata, as an upload does', async () => {
  const info = await memoryStore().put(bucket, 'file', 'text', { metadata: { userId: 'Ab' } })
  expect(info.metadata).toEqual({ userid: 'Ab' })
})

describe.each([
  ['memory', () => memoryStore()],
  ['disk', (directory) => diskStore({ directory, durable: false })],
  ['encrypted disk', (directory) => open({}, diskStore({ directory, durable: false })).store],
])('the body of a put on %s', (_, make) => {
  test('leaves the earlier object if it is missing, cut, used up or not bytes', async () => {
    const directory = temporaryDirectory()
    const store = make(directory)
    await store.put(bucket, 'file', 'old')
    const used = Readable.from(['text'])
    await used.toArray()
    const cut = new Readable({ read: () => cut.destroy() })
    for (const [body, message] of [
      [() => createReadStream(join(directory, 'missing')), 'ENOENT'],
      [() => cut, 'Premature close'],
      [() => new ReadableStream({ pull: (source) => source.error(new Error('lost')) }), 'lost'],
      [() => used, 'read already'],
      [() => Readable.from([{ row: 1 }]), 'strings or bytes'],
      [() => undefined, 'must be a string'],
    ]) {
      await expect(store.put(bucket, 'file', body())).rejects.toThrow(message)
    }
    expect(String(await read(store, bucket, 'file'))).toBe('old')
    expect(stagedIn(directory)).toEqual([])
  })

  test('may fill one buffer again and again', async () => {
    const store = make(temporaryDirectory())
    async function* refilled(buffer = Buffer.alloc(2)) {
      for (const letter of 'abcd') yield buffer.fill(letter)
    }
    await store.put(bucket, 'file', refilled())
    expect(String(await read(store, bucket, 'file'))).toBe('aabbccdd')
  })
})

test('a refused put cancels a web stream', async () => {
  const cancel = vi.fn()
  await expect(memoryStore().put(bucket, '', new ReadableStream({ cancel }))).rejects.toThrow()
  await vi.waitFor(() => expect(cancel).toHaveBeenCalled())
})

test('a request can be put, and can still be answered when it is refused', async () => {
  const store = memoryStore()
  const url = await listen((req, res) => {
    store.put(bucket, 'file', req, { overwrite: false }).then(
      () => res.end(),
      ({ status }) => res.writeHead(status).end(),
    )
  })
  expect([(await send(url, 'first')).status, (await send(url, 'second')).status]).toEqual([
    200, 412,
  ])
  expect(String(await read(store, bucket, 'file'))).toBe('first')
})

test('a copy of a store has methods that work', async () => {
  const { put, move, ...copy } = memoryStore()
  await put(bucket, 'from', 'text')
  await move(bucket, 'from', 'to')
  expect(await keysIn(copy, bucket)).toEqual(['to'])
})
