import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { linkSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { describe, expect, test, vi } from 'vitest'
import { Cache } from '../../../lib/stores/disk/cache.ts'
import { failWith, holdAt, openIn, pathsOf } from '../../support/disk-fs.ts'
import { openDisk, PRIVATE, PUBLIC, skipHours } from '../../support/disk-store.ts'
import { bucket } from '../../support/endpoint.ts'
import { get } from '../../support/http.ts'
import { serving } from '../../support/serving.ts'
import { md5 } from '../../support/store-contract.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const isRead = ({ name }) => name === 'read'

describe('a cached record', () => {
  /** A record is cached only once its file is no longer brand new. */
  async function withCached() {
    const disk = openDisk()
    await disk.put('key', 'bytes', PUBLIC)
    skipHours(1)
    const head = () => disk.store.head(bucket, 'key')
    await head()
    return { ...disk, head }
  }

  test('makes a head one trip to the disk, and a small get two', async () => {
    const { head, read } = await withCached()
    const calls = pathsOf(() => true)
    await head()
    expect(calls.splice(0)).toHaveLength(1)
    await read('key')
    expect(calls).toHaveLength(2)
  })

  test('does not outlive an overwrite or a delete, although the clock stands still', async () => {
    const { directory, head } = await withCached()
    vi.useFakeTimers({ toFake: ['Date', 'performance'], now: Date.now() })
    const other = openDisk({ directory })
    for (const properties of [PRIVATE, PRIVATE, PUBLIC, PUBLIC, PRIVATE]) {
      await other.put('key', 'bytes', properties)
      expect(await head()).toMatchObject(properties)
    }
    await other.delete('key')
    expect(await head()).toBeUndefined()
  })

  test('does not make the same file public under another key', async () => {
    const disk = openDisk()
    const { url } = await serving({ store: disk.store })
    linkSync((await disk.put('key', 'bytes', PUBLIC)).path, disk.pathOf('alias'))
    skipHours(1)
    expect((await get(`${url}/key`)).status).toBe(200)
    expect((await get(`${url}/alias`)).status).toBe(403)
  })

  test('cannot be changed by a caller', async () => {
    const { head } = await withCached()
    const first = await head()
    const before = structuredClone(first)
    first.acl = first.metadata.from = first.tags.added = first.checksums.added = 'changed'
    first.lastModified.setTime(0)
    expect(await head()).toEqual(before)
  })

  test('goes when the cache is full, if it was used least recently', () => {
    const cache = new Cache(10)
    for (const key of ['a', 'b', 'b']) cache.set(key, key, 4)
    cache.get('a')
    cache.set('c', 'c', 4)
    expect(['a', 'b', 'c'].map((key) => cache.get(key))).toEqual(['a', undefined, 'c'])
  })
})

describe('a file with no record', () => {
  test('is hashed once, also for requests at the same time, and again when it changes', async () => {
    const disk = openDisk()
    const path = disk.addFile('key', 'bytes')
    const head = () => disk.store.head(bucket, 'key')
    const reads = pathsOf(isRead)
    await Promise.all([head(), head(), head()])
    expect((await head()).etag).toBe(md5('bytes'))
    expect(reads).toHaveLength(1)
    writeFileSync(path, 'BYTES')
    utimesSync(path, 1, 1)
    expect((await head()).etag).toBe(md5('BYTES'))
  })

  test('gets a new ETag from a change that keeps its size and its date', async () => {
    const disk = openDisk()
    const { link } = await serving({ store: disk.store })
    const path = disk.addFile('key', 'bytes')
    const backdate = () => (utimesSync(path, 1, 1), statSync(path).ctimeMs)
    const changedAt = backdate()
    const { etag } = (await get(link('key'))).headers
    writeFileSync(path, 'BYTES')
    // The volume's clock moves in ticks.
    await expect.poll(backdate, { timeout: 10_000 }).not.toBe(changedAt)
    expect((await get(link('key'), { 'If-None-Match': etag })).text).toBe('BYTES')
  })

  test('is hashed again after a fault', async () => {
    const disk = openDisk()
    disk.addFile('key')
    const mend = failWith('EIO', isRead)
    await expect(disk.read('key')).rejects.toMatchObject({ code: 'EIO' })
    mend()
    expect((await disk.read('key')).etag).toBe(md5('key'))
  })
})

describe('a large body', () => {
  const bytes = randomBytes(1_300_000)
  async function withLarge() {
    const disk = openDisk()
    const { path } = await disk.put('key', bytes)
    const open = async (range) => (await disk.store.get(bucket, 'key', { range })).body
    const expectClosed = () => expect.poll(() => openIn(disk.directory)).toEqual([])
    return { path, open, expectClosed, directory: disk.directory }
  }

  test('gives the whole file or a range, and reads nothing unasked', async () => {
    const { open, expectClosed } = await withLarge()
    const reads = pathsOf(isRead)
    await once((await open()).destroy(), 'close')
    expect(reads).toEqual([])
    expect(md5(await buffer(await open()))).toBe(md5(bytes))
    const range = await buffer(await open({ start: 7, end: 600_006 }))
    expect(md5(range)).toBe(md5(bytes.subarray(7, 600_007)))
    await expectClosed()
  })

  test('fails if the file is cut short', async () => {
    const { path, open, expectClosed } = await withLarge()
    const body = await open()
    truncateSync(path, 1_000_000)
    await expect(buffer(body)).rejects.toThrow(/cut short/)
    await expectClosed()
  })

  test('closes its file only after the read that is running', async () => {
    const { open, expectClosed } = await withLarge()
    const { reached, release } = holdAt(isRead)
    const body = (await open()).resume()
    await reached
    const closed = pathsOf(({ name }) => name === 'close')
    body.destroy()
    await new Promise(setImmediate)
    expect(closed).toEqual([])
    release()
    await expectClosed()
  })

  test('closes its file when it is dropped unread', async () => {
    const { open, directory } = await withLarge()
    await open()
    expect(openIn(directory)).toHaveLength(1)
    setFlagsFromString('--expose-gc')
    const collect = runInNewContext('gc')
    await expect.poll(() => (collect(), openIn(directory)), { timeout: 10_000 }).toEqual([])
  })
})

test('a body that is paused reads no further', async () => {
  const disk = openDisk()
  await disk.put('key', 'large '.repeat(200_000))
  const { body } = await disk.store.get(bucket, 'key')
  const reads = pathsOf(isRead)
  const chunk = await new Promise((resolve) =>
    body.once('data', (first) => (body.pause(), resolve(first))),
  )
  await disk.store.head(bucket, 'key')
  expect({ bytes: chunk.length, reads: reads.length }).toEqual({ bytes: 256 * 1024, reads: 1 })
  body.destroy()
})
