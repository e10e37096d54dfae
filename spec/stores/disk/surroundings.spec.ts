import {
  mkdirSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  statSync,
  symlinkSync,
  watch,
} from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { failWith, inStaging, intercept, isRecord, isSync, pathsOf } from '../../support/disk-fs.ts'
import { openDisk, PUBLIC } from '../../support/disk-store.ts'
import { endpoint, filesIn, sign, temporaryDirectory } from '../../support/endpoint.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

/** As `find -type d -empty -delete` does. */
function removeEmptyFolders(folder) {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    if (entry.isDirectory()) removeEmptyFolders(join(folder, entry.name))
  }
  if (readdirSync(folder).length === 0) rmdirSync(folder)
}

describe.each([true, false])('after empty folders are removed (durable: %s)', (durable) => {
  test('every kind of write works at the first try', async () => {
    const disk = openDisk({ durable })
    const app = await endpoint({ store: disk.store })
    const upload = async () => expect((await app.post(sign({ key: 'a/key' }))).status).toBe(204)
    const move = () => disk.move('a/key', 'b/key')
    for (const write of [upload, upload, move, () => disk.delete('b/key'), upload]) {
      await write()
      removeEmptyFolders(disk.directory)
    }
    expect(await disk.keys()).toEqual(['a/key'])
    disk.expectTidy()
  })
})

test.each(['EACCES', 'EPERM'])('a mount that answers %s to setting times works', async (code) => {
  const disk = openDisk()
  failWith(code, ({ name }) => name === 'futimesSync')
  await disk.put('key', 'bytes', PUBLIC)
  expect(await disk.read('key')).toMatchObject({ content: 'bytes', ...PUBLIC })
})

test.runIf(process.platform === 'linux').each([
  ['ext4', 0xef53, 1, 0],
  ['ext4', 0xef53, 100_000, 1],
  ['NFS', 0x6969, 1, 2],
  ['FUSE', 0x65735546, 1, 2],
])('on %s (%i), an upload of %i bytes closes %i files in the thread pool', async (...row) => {
  const [, type, size, count] = row
  intercept((call, proceed) => (call.name === 'statfs' ? { type } : proceed()))
  const disk = openDisk()
  await disk.put('first')
  const closed = pathsOf((call) => call.name === 'close' && (inStaging(call) || isRecord(call)))
  await disk.put('key', 'x'.repeat(size))
  expect(closed).toHaveLength(count)
  disk.expectTidy()
})

test('a shortage of descriptors is waited out under fake timers', async () => {
  const disk = openDisk({ durable: true })
  await disk.put('a/key')
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  let refusals = 2
  failWith(
    'EMFILE',
    ({ name, path }) => name === 'open' && path === disk.pathOf('a') && refusals-- > 0,
  )
  const synced = []
  intercept((call, proceed) => (isSync(call) && synced.push(call.path), proceed()))
  await disk.put('a/key')
  expect([refusals, synced]).toEqual([-1, expect.arrayContaining([disk.pathOf('a')])])
})

describe.skipIf(process.platform === 'win32')('on POSIX', () => {
  test.each([false, true])('a link to a folder is a 409 (overwrite: %s)', async (overwrite) => {
    const disk = openDisk()
    const app = await endpoint({ store: disk.store, overwrite })
    await disk.put('other')
    symlinkSync(temporaryDirectory(), disk.pathOf('videos'))
    await disk.put('videos/clip')
    const { status, error } = await app.post(sign({ key: 'videos' }))
    expect([status, error.Code]).toEqual([409, 'KeyConflict'])
    await expect(disk.move('other', 'videos')).rejects.toMatchObject({ status: 409 })
    await disk.delete('videos')
    expect(await disk.keys()).toEqual(['other', 'videos/clip'])
  })

  test("files follow the umask, and the directory's own mode is left alone", async () => {
    const directory = join(temporaryDirectory(), 'store')
    mkdirSync(directory, 0o700)
    await openDisk({ directory }).put('a/key')
    const modeOf = (path) => statSync(join(directory, path)).mode & 0o777
    expect(new Set(filesIn(directory).map(modeOf))).toEqual(new Set([0o666 & ~process.umask()]))
    expect(modeOf('')).toBe(0o700)
  })
})

test.runIf(process.platform === 'linux')('a watcher hears of a file when it is whole', async () => {
  const disk = openDisk()
  await disk.put('other', 'moved')
  const heard = []
  const watcher = watch(disk.pathOf(''), (event, name) => {
    if (name === 'key') heard.push([event, readFileSync(disk.pathOf(name)).length])
  })
  onTestFinished(() => watcher.close())
  const writes = [
    () => disk.put('key', Buffer.alloc(2_000_000)),
    () => disk.put('key', Buffer.alloc(1_000_000)),
    () => disk.move('other', 'key'),
  ]
  for (const write of writes) {
    const { size } = await write()
    await expect.poll(() => heard).toEqual([['rename', size]])
    heard.length = 0
  }
})
