import { linkSync, statSync, symlinkSync } from 'node:fs'
import { describe, expect, test, vi } from 'vitest'
import * as mock from '../../support/disk-fs.ts'
import { copyOf, openDisk, PRIVATE, PUBLIC, skipHours } from '../../support/disk-store.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const { failWith, holdAt, inStaging, isCommit, isRecord, isWrite, pathsOf, stopAt } = mock
const MOVED = { content: 'moved', ...PUBLIC }

test('copies no bytes', async () => {
  const disk = openDisk()
  const { ino } = statSync((await disk.put('tmp/key', 'moved', PUBLIC)).path)
  const copied = pathsOf((call) => call.name === 'read' || (isWrite(call) && !isRecord(call)))
  await disk.move('tmp/key', 'saved/key')
  const { path } = await disk.move('saved/key', 'tmp/key')
  expect(copied).toEqual([])
  expect(statSync(path)).toMatchObject({ ino, nlink: 1 })
  expect(await disk.read('tmp/key')).toMatchObject(MOVED)
  expect(await disk.keys()).toEqual(['tmp/key'])
  disk.expectTidy()
})

test.each(['to', 'from'])('copies to %j on a volume with no hard links', async (to) => {
  const disk = openDisk()
  const content = 'large '.repeat(200_000)
  await disk.put('from', content, PUBLIC)
  failWith('EPERM', ({ name }) => name === 'link')
  await disk.move('from', to)
  expect(await disk.read(to)).toMatchObject({ content, ...PUBLIC })
  expect(await disk.keys()).toEqual([to])
  disk.expectTidy()
  await expect.poll(() => mock.openIn(disk.directory)).toEqual([])
})

test('replaces a target that is a link to the same file', async () => {
  const disk = openDisk()
  linkSync((await disk.put('from', 'moved', PUBLIC)).path, disk.pathOf('to'))
  await disk.move('from', 'to')
  expect(await disk.read('to')).toMatchObject(MOVED)
  disk.expectTidy()
})

test.skipIf(process.platform === 'win32')('keeps a file that both keys lead to', async () => {
  const disk = openDisk()
  await disk.put('folder/key', 'moved', PUBLIC)
  symlinkSync('folder', disk.pathOf('alias'))
  await disk.move('folder/key', 'alias/key')
  expect(await disk.read('alias/key')).toMatchObject(MOVED)
})

test.each(['to', 'from'])("gives another program's file a private record at %j", async (to) => {
  const disk = openDisk()
  disk.addFile('from')
  skipHours(1)
  const moved = await disk.move('from', to)
  expect(moved).toMatchObject({ acl: 'private', lastModified: new Date() })
  expect(await disk.read(to)).toEqual({ ...moved, content: 'from' })
  disk.expectTidy()
})

test.each([
  ['KeyConflict', 'folder', () => {}],
  ['KeyConflict', 'from/inside', () => {}],
  ['ENOSPC', 'to', () => failWith('ENOSPC', (call) => isWrite(call) && isRecord(call))],
  ['EIO', 'to', () => failWith('EIO', isCommit)],
  ['EIO', 'from', () => failWith('EIO', isCommit)],
])('%s on the way to %j leaves both objects', async (code, to, inject) => {
  const disk = openDisk()
  await disk.put('from', 'moved', PUBLIC)
  for (const key of ['to', 'folder/key']) await disk.put(key)
  inject()
  await expect(disk.move('from', to)).rejects.toMatchObject({ code })
  expect(await disk.read('from')).toMatchObject(MOVED)
  expect((await disk.read('to')).content).toBe('to')
  disk.expectTidy()
})

test('syncs the target before the source goes', async () => {
  const disk = openDisk({ durable: true })
  await disk.put('a/key')
  const { reached, release } = holdAt((call) => mock.isSync(call) && call.path === disk.pathOf('b'))
  const moving = disk.move('a/key', 'b/key')
  await reached
  expect(await disk.keys()).toEqual(['a/key', 'b/key'])
  const synced = pathsOf(mock.isSync)
  release()
  await moving
  expect(synced).toContain(disk.pathOf('a'))
})

test('many at once, also onto their own key, keep the object', async () => {
  const disk = openDisk()
  await disk.put('from', 'moved', PUBLIC)
  await Promise.all(Array.from({ length: 6 }, () => disk.move('from', 'from')))
  const results = await Promise.allSettled(Array.from({ length: 6 }, () => disk.move('from', 'to')))
  expect(results.filter(({ reason }) => reason && reason.code !== 'NoSuchKey')).toEqual([])
  expect(await disk.keys()).toEqual(['to'])
  expect(await disk.read('to')).toMatchObject(MOVED)
  disk.expectTidy()
})

test('onto its own key rejects if the object is deleted meanwhile', async () => {
  const disk = openDisk()
  await disk.put('key')
  const { reached, release } = holdAt((call) => isWrite(call) && inStaging(call))
  const moving = disk.move('key', 'key')
  await reached
  await disk.delete('key')
  release()
  await expect(moving).rejects.toMatchObject({ code: 'NoSuchKey' })
  expect(await disk.keys()).toEqual([])
  disk.expectTidy()
})

describe('a crash at any step', () => {
  test.each(['to', 'from'])('of a move to %j loses nothing, in a copy either', async (to) => {
    const outcomes = new Set()
    for (let step = 0; ; step++) {
      const disk = openDisk()
      await disk.put('to', 'earlier', PRIVATE)
      await disk.put('from', 'moved', PUBLIC)
      if (!(await stopAt(step, () => disk.move('from', to)))) break
      const copy = copyOf(disk.directory)
      // Its owner, this process, is alive, so nothing is swept until a day has passed.
      skipHours(25)
      for (const directory of [copy, disk.directory]) {
        const swept = openDisk({ directory })
        const found = [await swept.read('from'), await swept.read('to')]
        outcomes.add(found.map((each) => each && `${each.acl} ${each.content}`).join())
        swept.expectTidy()
      }
      vi.useRealTimers()
    }
    const later = ['public-read moved,public-read moved', ',public-read moved']
    expect([...outcomes]).toEqual([
      'public-read moved,private earlier',
      ...(to === 'to' ? later : []),
    ])
  })
})
