import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { describe, expect, test, vi } from 'vitest'
import { failWith, holdAt, intercept, isCommit, isRecord, isWrite } from '../../support/disk-fs.ts'
import { copyOf, openDisk, PRIVATE, PUBLIC, skipHours } from '../../support/disk-store.ts'
import { filesIn } from '../../support/endpoint.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const changesDisk = (call) =>
  ['link', 'rename', 'unlink', 'mkdir', 'rmdir'].includes(call.name) ||
  isWrite(call) ||
  (call.name === 'open' && /^w/.test(call.args[1]))

const openCopy = ({ directory }) => openDisk({ directory: copyOf(directory) })

describe('a plain copy', () => {
  test('keeps every object, and goes on as the original would', async () => {
    const disk = openDisk()
    const kept = await disk.put('a/kept', 'bytes', PUBLIC)
    for (const key of ['overwritten', 'deleted']) await disk.put(key, 'bytes', PUBLIC)
    const copy = openCopy(disk)
    const expected = { ...kept, path: copy.pathOf('a/kept'), content: 'bytes' }
    const readers = [copy, copy, openDisk({ directory: copy.directory })]
    for (const object of await Promise.all(readers.map(({ read }) => read('a/kept')))) {
      expect(object).toEqual(expected)
    }
    await copy.put('overwritten', 'bytes', PRIVATE)
    await copy.delete('deleted')
    copy.expectTidy()
    const second = openCopy(copy)
    expect(await second.read('a/kept')).toMatchObject(PUBLIC)
    expect(await second.read('overwritten')).toMatchObject(PRIVATE)
  })

  test.each([
    [PUBLIC, PRIVATE],
    [PRIVATE, PUBLIC],
  ])('has the later acl of the same bytes (%j, then %j)', async (earlier, later) => {
    const disk = openDisk()
    await disk.put('key', 'bytes', earlier)
    skipHours(1)
    // Even if the earlier record could not be removed.
    const mend = failWith('EIO', (call) => call.name === 'unlink' && isRecord(call))
    await disk.put('key', 'bytes', later)
    mend()
    expect(await openCopy(disk).read('key')).toMatchObject(later)
  })

  test('leaves no stale record when its first read meets an overwrite', async () => {
    const disk = openDisk()
    await disk.put('key', 'old', PUBLIC)
    const copy = openCopy(disk)
    const renaming = holdAt((call) => call.name === 'rename' && isRecord(call))
    const reading = copy.read('key')
    await renaming.reached
    const removing = holdAt((call) => call.name === 'unlink' && isRecord(call))
    const overwriting = copy.put('key', 'new', PRIVATE)
    await removing.reached
    renaming.release()
    expect(await reading).toMatchObject({ content: 'old', ...PUBLIC })
    removing.release()
    await overwriting
    copy.expectTidy()
  })

  test('can be read where nothing can be written', async () => {
    const disk = openDisk()
    await disk.put('key', 'bytes', PUBLIC)
    await disk.stage('key', 'left over')
    const directory = copyOf(disk.directory)
    const before = filesIn(directory)
    skipHours(25)
    failWith('EROFS', changesDisk)
    const copy = openDisk({ directory })
    expect(await copy.read('key')).toMatchObject({ content: 'bytes', ...PUBLIC })
    await expect(copy.delete('key')).rejects.toMatchObject({ code: 'EROFS' })
    expect(await copy.read('key')).toMatchObject({ content: 'bytes', ...PUBLIC })
    expect(filesIn(directory)).toEqual(before)
  })
})

describe('a copy of what a crash leaves, before each step of', () => {
  const old = { content: 'old', ...PRIVATE }

  test.each([
    ['a first upload', undefined, { content: 'new', ...PUBLIC }],
    ['an overwrite', old, { content: 'new', ...PUBLIC }],
    ['an overwrite with the same bytes', old, { content: 'old', ...PUBLIC }],
    ['a delete', old, undefined],
  ])('%s, is right at once and tidy after a sweep', async (_, before, after) => {
    const disk = openDisk()
    const set = (to) => (to ? disk.put('a/key', to.content, to) : disk.delete('a/key'))
    await disk.put('other')
    await set(before)
    skipHours(0.01)
    const crashes = []
    let committed = false
    const stop = intercept((call, proceed) => {
      if (!changesDisk(call)) return proceed()
      crashes.push({ directory: copyOf(disk.directory), expected: committed ? after : before })
      const commits = isCommit(call) || call.path === disk.pathOf('a/key')
      return proceed().then((result) => ((committed ||= commits), result))
    })
    await set(after)
    stop()
    expect(new Set(crashes.map(({ expected }) => expected)).size).toBe(2)

    const expectRight = async ({ read }, expected) => {
      const found = await read('a/key')
      expect(found && { content: found.content, acl: found.acl, metadata: found.metadata }).toEqual(
        expected,
      )
    }
    // Their owner, this process, is alive, so nothing is swept until a day has passed.
    for (const crash of crashes) await expectRight(openCopy(crash), crash.expected)
    skipHours(25)
    for (const { directory, expected } of crashes) {
      const swept = openDisk({ directory })
      await expectRight(swept, expected)
      swept.expectTidy()
    }
  })
})

describe('the format', () => {
  const fixture = fileURLToPath(new URL('../../fixtures/disk-v1', import.meta.url))

  test('a directory of format 1 opens whole, and takes uploads', async () => {
    const disk = openCopy({ directory: join(fixture, 'store') })
    const objects = JSON.parse(readFileSync(join(fixture, 'objects.json'), 'utf8'))
    expect(disk.objectFiles()).toHaveLength(5)
    for (const { file, content, object } of objects) {
      const { body, ...found } = await disk.store.get(object.bucket, object.key)
      const lastModified = new Date(object.lastModified)
      expect(found).toEqual({ ...object, lastModified, path: join(disk.directory, file) })
      expect(await text(body)).toBe(content)
    }
    await disk.put('empty', 'no longer')
    await disk.put('new')
    disk.expectTidy()
  })

  test('is written with the first upload, and not by reading', async () => {
    const disk = openDisk()
    await disk.read('key')
    await disk.delete('key')
    expect(filesIn(disk.directory)).toEqual([])
    await disk.put('key')
    expect(readFileSync(join(disk.directory, '.s3-post/format'), 'utf8')).toBe('1\n')
  })

  test('an unknown version is refused, and left as it is', async () => {
    const early = openDisk()
    const { directory } = early
    await early.read('key')
    const writer = openDisk({ directory })
    await writer.put('key')
    await writer.stage('key', 'left over')
    writeFileSync(join(directory, '.s3-post/format'), '2\n')
    const before = filesIn(directory)
    skipHours(25)
    for (const disk of [early, openDisk({ directory })]) {
      for (const use of [disk.read, disk.put, disk.delete]) {
        await expect(use('key')).rejects.toThrow(/format 2; upgrade/)
      }
    }
    expect(filesIn(directory)).toEqual(before)
  })
})
