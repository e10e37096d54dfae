import { existsSync, readdirSync, statSync } from 'node:fs'
import { join, sep } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { holdAt, intercept } from '../../support/disk-fs.ts'
import { openDisk, PUBLIC } from '../../support/disk-store.ts'
import { temporaryDirectory } from '../../support/endpoint.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const MERGED = { code: 'KeyConflict', status: 409, hint: expect.stringMatching(/letter case/) }

/** A simulated volume that keeps a name as it was first spelled, and finds it by any spelling. */
function foldingDirectory(fold) {
  const directory = temporaryDirectory()
  const find = (folder, name) =>
    existsSync(folder) && statSync(folder).isDirectory()
      ? readdirSync(folder).find((entry) => fold(entry) === fold(name))
      : undefined
  const respell = (path) =>
    typeof path === 'string' && path.startsWith(directory + sep)
      ? path
          .slice(directory.length + 1)
          .split(sep)
          .reduce((folder, name) => join(folder, find(folder, name) ?? name), directory)
      : path
  // One call at a time, since a real volume finds a name and acts on it in one step.
  let last = Promise.resolve()
  intercept(({ name, args }, proceed) => {
    if (name.endsWith('Sync')) return proceed()
    const result = last.then(() => proceed(args.map(respell)))
    last = result.catch(() => {})
    return result
  })
  return directory
}

describe.each([
  ['letter case', (name) => name.toLowerCase(), 'Name', 'nAME'],
  ['Unicode forms', (name) => name.normalize('NFD'), '\u00e9', 'e\u0301'],
  ['both', (name) => name.normalize('NFD').toLowerCase(), 'E\u0301', '\u00e9'],
])('on a volume that merges %s', (_, fold, one, other) => {
  const open = () => openDisk({ directory: foldingDirectory(fold) })

  test.each([
    ['a file', '*', '*'],
    ['a folder', '*/file', '*/file'],
    ['the folder of another file', 'top/*/a', 'top/*/b/c'],
    ['a file, as a folder', '*', '*/a'],
    ['a folder, as a file', '*/a', '*'],
  ])('another spelling of %s is a 409, and finds nothing', async (_, kept, refused) => {
    const disk = open()
    const [first, second] = [kept.replace('*', one), refused.replace('*', other)]
    await disk.put(first, 'first', PUBLIC)
    const before = readdirSync(disk.pathOf(''), { recursive: true })
    for (const ifAbsent of [false, true]) {
      await expect(disk.put(second, 'first', {}, { ifAbsent })).rejects.toMatchObject(MERGED)
    }
    expect(await disk.read(second)).toBeUndefined()
    await disk.delete(second)
    expect(await disk.read(first)).toMatchObject({ content: 'first', ...PUBLIC })
    expect(readdirSync(disk.pathOf(''), { recursive: true })).toEqual(before)
    disk.expectTidy()

    await disk.put(first, 'again')
    await disk.delete(first)
    await disk.put(second, 'second')
    expect((await disk.read(second)).content).toBe('second')
  })

  test('list and move know one spelling from another', async () => {
    const disk = open()
    await disk.put(`${one}/a`)
    disk.addFile(`${one}/b?`)
    expect(await disk.keys({ prefix: `${other}/` })).toEqual([])
    await expect(disk.move(`${one}/a`, `${other}/a`)).rejects.toMatchObject(MERGED)
    await expect(disk.move(`${other}/a`, 'saved')).rejects.toMatchObject({ code: 'NoSuchKey' })
    await disk.delete(`${other}/b?`)
    expect(await disk.keys({ prefix: `${one}/` })).toEqual([`${one}/a`, `${one}/b?`])
  })

  test('a store that opened while the directory was empty knows it too', async () => {
    const early = open()
    expect(await early.read(other)).toBeUndefined()
    await openDisk({ directory: early.directory }).put(one)
    expect(await early.read(other)).toBeUndefined()
    await early.delete(other)
    expect((await early.read(one)).content).toBe(one)
  })

  test('of two spellings of a new folder at once, one wins', async () => {
    const { reached, release } = holdAt(
      ({ name, path }) => name === 'mkdir' && path.endsWith(other),
    )
    const disk = open()
    const slow = disk.put(`${other}/a`)
    await reached
    await disk.put(`${one}/b`)
    release()
    await expect(slow).rejects.toMatchObject(MERGED)
    expect(disk.objectFiles()).toEqual([join('photos', one, 'b')])
    disk.expectTidy()
  })

  test('a key that is deleted while it is looked for is no conflict', async () => {
    let disk
    const { reached, release } = holdAt(
      ({ name, path }) => name === 'readdir' && path === disk?.pathOf('') && disk.objectFiles()[0],
    )
    disk = open()
    await disk.put(one)
    const overwriting = disk.put(one, 'again')
    await reached
    await disk.delete(one)
    release()
    await overwriting
    expect((await disk.read(one)).content).toBe('again')
  })
})
