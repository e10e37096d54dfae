import { createHash } from 'node:crypto'
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { join, normalize, relative, resolve, sep } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { Layout } from '../../../lib/stores/disk/layout.ts'
import { openDisk } from '../../support/disk-store.ts'
import { bucket, endpoint, sign, temporaryDirectory } from '../../support/endpoint.ts'
import { check } from '../../support/property.ts'

const sha256 = (text) => createHash('sha256').update(text).digest('hex')
const CONFLICT = { code: 'KeyConflict', status: 409 }

describe('names', () => {
  test.each([
    'file.txt',
    'user/42/my photo (1).JPG',
    '.hidden/.s3-post/format',
    'résumé/履歴書 🙂',
    '100%/a%20b+c#d$&',
    'console/com10/nullable.txt',
    'x'.repeat(255),
    '語'.repeat(85),
  ])('the ordinary key %j is a plain file', async (key) => {
    const disk = openDisk()
    const { path } = await disk.put(key, 'bytes')
    expect(path).toBe(join(disk.directory, bucket, key))
    expect(readFileSync(path, 'utf8')).toBe('bytes')
  })

  test.each([
    ['..', '%.%2E'],
    ['../.s3-post/format', '%.%2E/.s3-post/format'],
    ['a/./b', 'a/%%2E/b'],
    ['/a//b/', '%/a/%/b/%'],
    ['..\\up', '%..%5Cup'],
    ['%', '%%25'],
    ['%2E', '%%252E'],
    ['50%?', '%50%25%3F'],
    ['<>:"|?*', '%%3C%3E%3A%22%7C%3F%2A'],
    ['a\0\n\x7f\x85', '%a%00%0A%7F%C2%85'],
    ['dots..', '%dots.%2E'],
    ['space ', '%space%20'],
    ['CON', '%CON'],
    ['nul .tar.gz', '%nul .tar.gz'],
    ['lpt¹', '%lpt¹'],
    ['x'.repeat(256), `%%-${sha256('x'.repeat(256))}`],
    ['語'.repeat(86), `%%-${sha256('語'.repeat(86))}`],
    ['?'.repeat(85), `%%-${sha256('?'.repeat(85))}`],
  ])('%j is escaped', async (key, file) => {
    const disk = openDisk()
    await disk.put(key)
    expect(disk.objectFiles()).toEqual([join(bucket, file)])
    expect(await disk.read(key)).toMatchObject({ key, content: key })
  })

  // macOS allows a whole path only 1,024 bytes.
  test.runIf(process.platform === 'linux').each([
    ['one segment', 'x'.repeat(1024)],
    ['full segments', Array(5).fill('x'.repeat(204)).join('/')],
    ['escaped segments', `${'?'.repeat(63)}/`.repeat(16)],
    ['512 folders', 'a/'.repeat(512)],
  ])('a key of 1,024 bytes in %s is kept and deleted', async (_, key) => {
    const disk = openDisk()
    expect(key).toHaveLength(1024)
    await disk.put(key)
    expect(await disk.read(key)).toMatchObject({ key, content: key })
    await disk.delete(key)
    expect(readdirSync(disk.pathOf(''))).toEqual([])
  })

  test.skipIf(process.platform === 'win32')('a path too long for the system is a 400', async () => {
    const disk = openDisk()
    const key = Array(20).fill('x'.repeat(250)).join('/')
    await expect(disk.put(key)).rejects.toMatchObject({ code: 'KeyTooLongError', status: 400 })
    expect(await disk.read(key)).toBeUndefined()
    disk.expectTidy()
  })

  test('a bad bucket and a broken key are refused', async () => {
    const disk = openDisk()
    for (const name of ['.s3-post', '..', 'a/b', '']) {
      await expect(disk.store.head(name, 'format')).rejects.toMatchObject({
        code: 'InvalidBucketName',
      })
    }
    await expect(disk.put('\ud800')).rejects.toThrow(TypeError)
  })
})

describe('any keys', () => {
  // Few pieces, and those that escapes are made of, so that near misses are common.
  const pieces = [
    '/',
    '/',
    '.',
    '..',
    '%',
    '%%-',
    '2E',
    '25',
    '3F',
    '?',
    ' ',
    '\\',
    '\0',
    'a',
    'con',
  ]
  const rarer = ['.s3-post', 'x'.repeat(254), sha256('x'.repeat(254) + 'aa'), '語']
  const nearMiss = fc.string({ unit: fc.constantFrom(...pieces, ...rarer), maxLength: 5 })
  const anyKey = fc.oneof(nearMiss, nearMiss, fc.string({ unit: 'binary' }))
  const layout = new Layout(resolve('store'))
  const pathOf = (key) => layout.place(bucket, key).path

  test('never share a file, even with a key that spells the name of their file', () => {
    const owners = new Map()
    const occupy = (key) => {
      const path = normalize(pathOf(key))
      expect(owners.get(path) ?? key).toBe(key)
      owners.set(path, key)
    }
    check(
      1500,
      fc.property(anyKey, (key) => {
        occupy(key)
        occupy(layout.place(bucket, key).names.slice(1).join('/'))
      }),
    )
  })

  test('stay in their bucket and their prefix, under names that any system takes', () => {
    check(
      700,
      fc.property(anyKey, anyKey, (prefix, rest) => {
        const key = `${prefix}/${rest}`
        const path = resolve(pathOf(key))
        expect(path.startsWith(resolve(pathOf(prefix)) + sep)).toBe(true)
        const [top, ...names] = relative(layout.directory, path).split(sep)
        expect(top).toBe(bucket)
        expect(names).toHaveLength(key.split('/').length)
        for (const name of names) {
          expect(name).not.toMatch(/[\p{Cc}<>:"\\|?*]|[. ]$|^con(\.|$)/iu)
          expect(Buffer.byteLength(name)).toBeLessThanOrEqual(255)
        }
      }),
    )
  })

  test('come back as they were stored, or conflict as file and folder', async () => {
    const parent = temporaryDirectory()
    const directory = join(parent, 'store')
    const short = nearMiss.filter((key) => key.length < 600)
    await check(
      25,
      fc.asyncProperty(fc.uniqueArray(short, { minLength: 2, maxLength: 6 }), async (keys) => {
        rmSync(directory, { recursive: true, force: true })
        const disk = openDisk({ directory })
        const kept = []
        for (const key of keys) {
          const storing = disk.put(key, key, { metadata: { key } })
          if (kept.some((other) => other.startsWith(`${key}/`) || key.startsWith(`${other}/`))) {
            await expect(storing).rejects.toMatchObject(CONFLICT)
          } else kept.push((await storing).key)
        }
        for (const key of kept) {
          expect(await disk.read(key)).toMatchObject({ content: key, metadata: { key } })
        }
        expect(readdirSync(parent)).toEqual(['store'])
        expect(readdirSync(directory).sort()).toEqual(['.s3-post', bucket])
        expect(disk.objectFiles()).toHaveLength(kept.length)
        disk.expectTidy()
      }),
    )
  })
})

describe('a name that would be both a file and a folder', () => {
  test.each([
    ['a', 'a/b'],
    ['a/b', 'a'],
    ['a', 'a/b/c/d'],
    ['a/b/c/d', 'a/b'],
    ['a', 'a/'],
  ])('%j then %j is a 409 until the first is deleted', async (first, second) => {
    const disk = openDisk()
    const app = await endpoint({ store: disk.store })
    await disk.put(first)
    const before = readdirSync(disk.pathOf(''), { recursive: true })
    const { status, error } = await app.post(sign({ key: second }))
    expect([status, error.Code]).toEqual([409, 'KeyConflict'])
    expect(error.Hint).toMatch(/both a file and a folder/)
    await expect(disk.put(second, '', {}, { ifAbsent: true })).rejects.toMatchObject(CONFLICT)
    expect(await disk.read(second)).toBeUndefined()
    await disk.delete(second)
    expect(readdirSync(disk.pathOf(''), { recursive: true })).toEqual(before)
    disk.expectTidy()

    await disk.delete(first)
    expect((await app.post(sign({ key: second }))).status).toBe(204)
    expect(app.errors).toEqual([])
  })

  test.each([false, true])('is free if the folders are empty (ifAbsent: %s)', async (ifAbsent) => {
    const disk = openDisk()
    mkdirSync(disk.pathOf('a/b/c'), { recursive: true })
    await disk.put('a', 'file', {}, { ifAbsent })
    expect((await disk.read('a')).content).toBe('file')
    disk.expectTidy()
  })

  test('is never seen by uploads whose folders a delete is removing', async () => {
    const disk = openDisk()
    const churn = async (key) => {
      for (let round = 0; round < 40; round++) {
        await disk.put(key)
        await disk.delete(key)
      }
    }
    await Promise.all(['1', '2', '3', '4'].map((name) => churn(`a/b/c/${name}`)))
    expect(disk.objectFiles()).toEqual([])
    disk.expectTidy()
  })
})
