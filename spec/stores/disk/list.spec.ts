import { rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test, vi } from 'vitest'
import { failWith, holdAt, isRecord, pathsOf } from '../../support/disk-fs.ts'
import { copyOf, openDisk } from '../../support/disk-store.ts'
import { bucket, temporaryDirectory } from '../../support/endpoint.ts'
import { check } from '../../support/property.ts'
import { listed } from '../../support/store-contract.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const byBytes = (one, other) => Buffer.compare(Buffer.from(one), Buffer.from(other))
const isListing = ({ name }) => name === 'opendir' || name === 'readdir'

test('gives any keys as they were stored, in order, for any prefix and start', async () => {
  const pieces = [
    '/',
    '/',
    'a',
    '-',
    '%',
    '?',
    ':',
    '.',
    ' ',
    'con',
    '🙂',
    '\ue000',
    'x'.repeat(256),
  ]
  const key = fc.string({ unit: fc.constantFrom(...pieces), minLength: 1, maxLength: 4 })
  const cut = (text, length) => [...text].slice(0, length).join('')
  await check(
    20,
    fc.asyncProperty(fc.uniqueArray(key, { minLength: 5 }), fc.nat(3), async (keys, length) => {
      const disk = openDisk()
      const kept = []
      for (const each of keys) {
        if (kept.some((other) => other.startsWith(`${each}/`) || each.startsWith(`${other}/`)))
          continue
        kept.push((await disk.put(each)).key)
      }
      kept.sort(byBytes)
      expect(await disk.keys()).toEqual(kept)
      for (const each of keys.slice(0, 3)) {
        const prefix = cut(each, length)
        expect(await disk.keys({ prefix })).toEqual(kept.filter((k) => k.startsWith(prefix)))
        expect(await disk.keys({ after: each })).toEqual(kept.filter((k) => byBytes(k, each) > 0))
      }
    }),
  )
})

test('gives a folder that takes several reads in order, and looks only at the page', async () => {
  const disk = openDisk()
  const keys = Array.from({ length: 1100 }, (_, index) => `flat/${(index * 7919) % 1100}`)
  for (const key of keys) disk.addFile(key)
  keys.sort(byBytes)
  expect(await disk.keys()).toEqual(keys)

  const looked = pathsOf(({ name }) => name === 'lstat')
  const page = disk.store.list(bucket, { after: keys[499] })[Symbol.asyncIterator]()
  expect((await page.next()).value.key).toBe(keys[500])
  await page.return()
  expect(new Set(looked).size).toBeLessThan(50)
})

describe('hashed names', () => {
  // Each test has names of its own, since a process remembers those that it has seen.
  const keysOf = (letter) => {
    const [file, folder, inner] = ['1', '2', '3'].map((digit) => letter + digit.repeat(300))
    return [file, `${folder}/${inner}/deep`, `${folder}/plain`]
  }

  test('are found through the records that have their stamps', async () => {
    const disk = openDisk()
    for (const key of [...keysOf('a'), 'z/1', 'z/2', 'z/3']) await disk.put(key)
    const read = pathsOf((call) => call.name === 'readFile' && isRecord(call))
    expect(await disk.keys({ prefix: 'a' })).toEqual(keysOf('a'))
    expect(new Set(read).size).toBe(3)
    const folders = pathsOf(isListing)
    expect(await disk.keys({ prefix: 'a' })).toEqual(keysOf('a'))
    expect(folders.filter((path) => path.includes('.s3-post'))).toEqual([])
  })

  test('are found in a copy, with the dates of the original', async () => {
    const disk = openDisk()
    const stored = []
    for (const key of keysOf('b')) stored.push(await disk.put(key))
    const { store } = openDisk({ directory: copyOf(disk.directory) })
    expect(await listed(store, bucket)).toEqual(
      stored.map(({ key, size, lastModified }) => ({ key, size, lastModified })),
    )
  })

  test('are found when they are overwritten during the search', async () => {
    const disk = openDisk()
    const [key] = keysOf('c')
    await disk.put(key)
    const { reached, release } = holdAt(isRecord)
    const listing = disk.keys()
    await reached
    await disk.put(key, 'again')
    release()
    expect(await listing).toEqual([key])
  })
})

test('reads only the folders that can have the prefix, or keys after the start', async () => {
  const disk = openDisk()
  for (const key of ['a/1', 'b/x/1', 'b/xy/2', 'b/z/3', 'c/1']) await disk.put(key)
  const folders = pathsOf(isListing)
  expect(await disk.keys({ prefix: 'b/x' })).toEqual(['b/x/1', 'b/xy/2'])
  expect(folders.splice(0)).toEqual(['b', 'b/x', 'b/xy'].map(disk.pathOf))
  expect(await disk.keys({ after: 'b/z/0' })).toEqual(['b/z/3', 'c/1'])
  expect(folders).toEqual(['', 'b', 'b/z', 'c'].map(disk.pathOf))
})

test("gives another program's files without opening them, and none that no key reaches", async () => {
  const disk = openDisk()
  await disk.put('stored')
  await disk.stage('staged', 'bytes')
  for (const name of ['added', '%stored', '%ZZ', `%%-${'0'.repeat(64)}`, 'dot.']) disk.addFile(name)
  const opened = pathsOf(({ name, path }) => name === 'open' && !path.includes('.s3-post'))
  const entries = await listed(disk.store, bucket)
  expect(opened).toEqual([])
  expect(entries.map(({ key }) => key)).toEqual(['added', 'stored'])
  expect(await disk.read('added')).toMatchObject(entries[0])
})

test('gives the new size of a key that is overwritten, and skips one that is deleted', async () => {
  const disk = openDisk()
  for (const key of ['a', 'b']) await disk.put(key)
  const { reached, release } = holdAt(isRecord)
  const listing = listed(disk.store, bucket, { prefix: 'a' })
  await reached
  const { lastModified } = await disk.put('a', 'longer')
  release()
  expect(await listing).toEqual([{ key: 'a', size: 6, lastModified }])

  const look = holdAt(({ name }) => name === 'lstat')
  const second = disk.keys({ prefix: 'b' })
  await look.reached
  rmSync(disk.pathOf('b'))
  look.release()
  expect(await second).toEqual([])
})

test('fails if a folder cannot be read', async () => {
  const disk = openDisk()
  await disk.put('a/key')
  failWith('EACCES', (call) => isListing(call) && call.path === disk.pathOf('a'))
  await expect(disk.keys()).rejects.toMatchObject({ code: 'EACCES' })
})

test.skipIf(process.platform === 'win32')('follows links to folders, but no loop', async () => {
  const disk = openDisk()
  await disk.put('a/key')
  const outside = temporaryDirectory()
  symlinkSync(outside, disk.pathOf('videos'))
  await disk.put('videos/clip')
  symlinkSync(disk.pathOf(''), join(outside, 'back'))
  const links = { here: '.', up: '..', top: disk.directory, self: 'self', file: 'key', gone: 'x' }
  for (const [name, target] of Object.entries(links)) symlinkSync(target, disk.pathOf(`a/${name}`))
  expect(await disk.keys()).toEqual(['a/key', 'videos/clip'])
  expect(await disk.keys({ prefix: 'videos/' })).toEqual(['videos/clip'])
})
