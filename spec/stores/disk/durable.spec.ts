import { randomBytes } from 'node:crypto'
import { join, relative } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { diskStore } from '../../../lib/index.ts'
import {
  holdAt,
  inStaging,
  intercept,
  isCommit,
  isRecord,
  isSync,
  isWrite,
} from '../../support/disk-fs.ts'
import { openDisk } from '../../support/disk-store.ts'
import { bucket, temporaryDirectory } from '../../support/endpoint.ts'
import { newObject, put } from '../../support/store-contract.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

/** Logs the calls that succeed, such as "sync record", with when each began and ended. */
function watch(directory) {
  const calls = []
  let clock = 0
  const subject = (call) => {
    if (isRecord(call)) return 'record'
    if (inStaging(call)) return 'staged'
    return relative(directory, call.path).replace(/records.[\da-f]{2}$/, 'records/xx') || '.'
  }
  intercept((call, proceed) => {
    if (call.name === 'futimesSync') return proceed()
    const verb = isSync(call) ? 'sync' : isWrite(call) ? 'write' : call.name
    const entry = { what: isCommit(call) ? 'commit' : `${verb} ${subject(call)}`, began: ++clock }
    return proceed().then((result) => (calls.push({ ...entry, ended: ++clock }), result))
  })
  const last = (what) => {
    expect(calls.map((call) => call.what)).toContain(what)
    return calls.findLast((call) => call.what === what)
  }
  /** Each step, or each of a list of steps, has ended before the next begins. */
  const expectOrder = (...steps) => {
    for (const [index, step] of steps.slice(1).entries()) {
      for (const earlier of [steps[index]].flat()) {
        for (const later of [step].flat()) {
          expect(last(earlier).ended, `${earlier}, then ${later}`).toBeLessThan(last(later).began)
        }
      }
    }
  }
  return { calls, expectOrder }
}

const RECORD_FOLDERS = ['sync .s3-post/records/xx', 'sync .s3-post/records']
const FOLDERS = ['sync photos/a/b', 'sync photos/a', 'sync photos', 'sync .']

describe.skipIf(process.platform === 'win32')('durable', () => {
  test('is the default, and syncs a new directory with all that leads to it', async () => {
    const parent = temporaryDirectory()
    const { expectOrder } = watch(parent)
    await put(diskStore({ directory: join(parent, 'x/y') }), newObject(bucket, 'key'), 'bytes')
    expectOrder('rename x/y/.s3-post/format', ['sync x/y/.s3-post', 'sync x', 'sync .'], 'commit')
  })

  test("syncs the store's folder although another process made it", async () => {
    const { directory, put } = openDisk()
    await put('other')
    const { expectOrder } = watch(directory)
    await openDisk({ directory, durable: true }).put('key')
    expectOrder('sync .s3-post', 'commit')
  })

  test.each([
    ['a first upload', 'other', 5],
    ['a large upload', 'other', 20_000_000],
    ['an overwrite', 'a/b/key', 5],
  ])('%s syncs data and record, commits, then syncs the folders', async (_, earlier, size) => {
    const disk = openDisk({ durable: true })
    await disk.put(earlier)
    const { expectOrder } = watch(disk.directory)
    await disk.put('a/b/key', randomBytes(size))
    expectOrder('write staged', 'sync staged', 'commit')
    expectOrder('write record', 'sync record', RECORD_FOLDERS, 'commit', FOLDERS)
    if (earlier === 'a/b/key') expectOrder(FOLDERS, 'unlink record')
  })

  test('a delete is synced before its record goes', async () => {
    const disk = openDisk({ durable: true })
    await disk.put('a/b/key')
    const { expectOrder } = watch(disk.directory)
    await disk.delete('a/b/key')
    expectOrder('unlink photos/a/b/key', FOLDERS, 'unlink record')
  })

  test('an upload does not count on a folder sync that began before its commit', async () => {
    const disk = openDisk({ durable: true })
    await disk.put('other')
    const { calls, expectOrder } = watch(disk.directory)
    const { reached, release } = holdAt((call) => isSync(call) && call.path === disk.pathOf('a'))
    let answered = 0
    const first = disk.put('a/1').then(() => answered++)
    await reached
    const second = disk.put('a/2').then(() => answered++)
    await expect.poll(() => calls.filter(({ what }) => what === 'sync photos').length).toBe(2)
    expect(answered).toBe(0)
    release()
    await Promise.all([first, second])
    expectOrder('commit', 'sync photos/a')
  })
})

describe('durable: false', () => {
  test('syncs nothing', async () => {
    const directory = temporaryDirectory()
    const { calls } = watch(directory)
    const disk = openDisk({ directory })
    await disk.put('a/key', randomBytes(20_000_000))
    await disk.put('a/key')
    await disk.delete('a/key')
    expect(calls.map(({ what }) => what)).toContain('commit')
    expect(calls.filter(({ what }) => what.startsWith('sync'))).toEqual([])
  })

  test.runIf(process.platform === 'linux')(
    'stores a small file in eight trips to the disk',
    async () => {
      const disk = openDisk()
      await disk.put('key')
      await disk.delete('key')
      const names = []
      intercept(({ name }, proceed) => (name.endsWith('Sync') || names.push(name), proceed()))
      await disk.put('key')
      expect(names).toContain('open')
      expect(names.length, names.join()).toBeLessThanOrEqual(8)
    },
  )
})
