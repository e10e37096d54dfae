import { readdirSync, rmSync, utimesSync } from 'node:fs'
import { resolve } from 'node:path'
import express from 'express'
import multer from 'multer'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { Layout } from '../../../lib/stores/disk/layout.ts'
import { failWith, holdAt } from '../../support/disk-fs.ts'
import { openDisk, PUBLIC } from '../../support/disk-store.ts'
import { bucket } from '../../support/endpoint.ts'
import { listen, post } from '../../support/http.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

describe.skipIf(process.platform === 'win32')('a name that only Windows forbids', () => {
  test('is read as multer stored it', async () => {
    const disk = openDisk()
    const key = '2024-05-01T10:00:00.000Z-cat.jpg'
    const filename = (_req, _file, done) => done(null, key)
    const upload = multer({
      storage: multer.diskStorage({ destination: disk.pathOf(''), filename }),
    })
    await post(await listen(express().use(upload.any(), (_req, res) => res.end())), {}, 'meow')
    const path = disk.pathOf(key)
    expect(await disk.read(key)).toMatchObject({ key, content: 'meow', acl: 'private', path })
  })

  describe.each(['<>:"|?*', '10:00/50%?', `plain/${':'.repeat(255)}`])('such as %.12s', (key) => {
    const withBoth = async () => {
      const disk = openDisk()
      await disk.put(key, 'ours', PUBLIC)
      disk.addFile(key, 'theirs')
      return disk
    }

    test('is listed, blocks overwrite: false, and goes with a write', async () => {
      const disk = openDisk()
      disk.addFile(key, 'theirs')
      expect(await disk.keys()).toEqual([key])
      expect(await disk.keys({ prefix: key })).toEqual([key])
      expect(await disk.store.head(bucket, key)).toMatchObject({ size: 6 })
      await expect(disk.put(key, '', {}, { ifAbsent: true })).rejects.toMatchObject({ status: 412 })
      await disk.put(key, 'ours')
      expect(disk.objectFiles()).toEqual([expect.stringContaining('/%')])
      disk.expectTidy()
    })

    test('yields to the escaped path, is listed once, and goes with a delete', async () => {
      const disk = await withBoth()
      expect(await disk.read(key)).toMatchObject({ content: 'ours', ...PUBLIC })
      expect(await disk.keys()).toEqual([key])
      await disk.delete(key)
      expect(readdirSync(disk.pathOf(''))).toEqual([])
      disk.expectTidy()
    })

    test('does not come back after a move, or a delete that fails', async () => {
      const disk = await withBoth()
      const mend = failWith(
        'EIO',
        ({ name, path }) => name === 'unlink' && path === disk.pathOf(key),
      )
      await expect(disk.delete(key)).rejects.toMatchObject({ code: 'EIO' })
      mend()
      await disk.move(key, 'saved')
      expect((await disk.read('saved')).content).toBe('ours')
      expect(await disk.keys()).toEqual(['saved'])
    })

    test.each(['saved', key])('can be moved to %.12s', async (to) => {
      const disk = openDisk()
      disk.addFile(key, 'theirs')
      await disk.move(key, to)
      expect((await disk.read(to)).content).toBe('theirs')
      expect(await disk.keys()).toEqual([to])
      disk.expectTidy()
    })
  })

  test('does not take the ACL of a removed object with the same bytes', async () => {
    const disk = openDisk()
    rmSync((await disk.put('a:b', 'same', PUBLIC)).path)
    // With the same inode and time, it would be the very file that the record names.
    utimesSync(disk.addFile('a:b', 'same'), 1, 1)
    expect(await disk.read('a:b')).toMatchObject({ content: 'same', acl: 'private' })
  })

  test('is never missed while a write replaces it', async () => {
    const disk = openDisk()
    const unescaped = disk.addFile('a:b')
    const { reached, release } = holdAt(({ path }) => path === unescaped)
    const reading = disk.read('a:b')
    await reached
    await disk.put('a:b', 'ours')
    release()
    expect((await reading).content).toBe('ours')
  })

  test.each([
    ['%a%3Ab/c%3F', '%a%3Ab/c?'],
    ['a:b/c?', '%a%3Ab/c?'],
    ['a?/b:', '%a%3F/b:'],
    ['a?/b:', 'a?/%b%3A'],
    ['a?/b', 'a?/../%a%3F/b'],
    ['top', 'a?/../top'],
    ['top', './top'],
  ])('never leads to the file of %j from %j', async (stored, key) => {
    const disk = openDisk()
    await disk.put(stored)
    disk.addFile('a?/other')
    // Where a mix of escaped and unescaped names would lead.
    const mixed = key.includes('.') ? [] : [disk.addFile(key)]
    expect(await disk.read(key)).toBeUndefined()
    await disk.delete(key)
    expect((await disk.read(stored)).content).toBe(stored)
    expect(disk.objectFiles()).toHaveLength(2 + mixed.length)
  })

  test.each(['a:\\b', 'a:\n', 'a:.', '%a:', 'nul.a:'])('leaves out %j', async (key) => {
    const disk = openDisk()
    disk.addFile(key)
    expect(await disk.read(key)).toBeUndefined()
    expect(await disk.keys()).toEqual([])
  })
})

test('on Windows, where a colon names a stream of another file, no path is unescaped', () => {
  const real = Object.getOwnPropertyDescriptor(process, 'platform')
  onTestFinished(() => void Object.defineProperty(process, 'platform', real))
  Object.defineProperty(process, 'platform', { value: 'win32' })
  expect(new Layout(resolve('store')).place(bucket, 'a:b').unescaped).toBeUndefined()
})
