import { existsSync, readdirSync, symlinkSync } from 'node:fs'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { failWith, openIn, pathsOf } from '../../support/disk-fs.ts'
import { copyOf, openDisk, skipHours } from '../../support/disk-store.ts'
import { bucket, temporaryDirectory } from '../../support/endpoint.ts'
import { get } from '../../support/http.ts'
import { serving } from '../../support/serving.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const lifecycle = [{ bucket, prefix: 'tmp/', expiresIn: 3600 }]
const soon = (check) => vi.waitFor(check, { timeout: 10_000, interval: 10 })

/** Opens the directory two hours later with the rule, which starts a sweep. */
function reopen({ directory }) {
  skipHours(2)
  return openDisk({ directory, lifecycle })
}

const expectSwept = (disk, files) =>
  soon(() => {
    expect(disk.objectFiles()).toEqual(files.map((file) => `${bucket}/${file}`))
    disk.expectTidy()
  })

describe('the sweep', () => {
  test('removes what has expired when the store is made, with records and folders', async () => {
    const disk = openDisk()
    for (const key of ['tmp/a/1', 'tmp/b?', `tmp/${'x'.repeat(300)}`, 'tmp-kept'])
      await disk.put(key)
    await expectSwept(reopen(disk), ['tmp-kept'])
    await soon(() => expect(readdirSync(disk.pathOf(''))).toEqual(['tmp-kept']))
  })

  test('runs again and again in an idle process', async () => {
    vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] })
    const timer = vi.spyOn(globalThis, 'setTimeout')
    onTestFinished(() => void (timer.mockRestore(), vi.useRealTimers()))
    // An interval of its own, since an earlier test's sweep may still set a timer.
    const disk = openDisk({ lifecycle: [{ ...lifecycle[0], expiresIn: 1800 }] })
    for (const key of ['tmp/first', 'tmp/second']) {
      await disk.put(key)
      await soon(() =>
        expect(timer.mock.calls.filter(([, ms]) => ms === 1_800_000)).toHaveLength(1),
      )
      timer.mockClear()
      vi.advanceTimersByTime(1_800_000)
      await expectSwept(disk, [])
    }
  })

  test('runs with a write, if its timer has not', async () => {
    const disk = openDisk({ lifecycle })
    await disk.put('tmp/key')
    skipHours(2)
    await soon(async () => {
      await disk.put('kept')
      expect(existsSync(disk.pathOf('tmp'))).toBe(false)
    })
  })

  test('goes by the records in a copy, whatever times its files have', async () => {
    const disk = openDisk()
    skipHours(-2)
    await disk.put('tmp/old')
    vi.useRealTimers()
    await disk.put('tmp/new')
    await expectSwept(openDisk({ directory: copyOf(disk.directory), lifecycle }), ['tmp/new'])
  })

  test("removes another program's files without reading them", async () => {
    const disk = openDisk()
    for (const name of ['tmp/added', 'tmp/10:00/10:00']) disk.addFile(name)
    const read = pathsOf(({ name }) => name === 'read')
    await expectSwept(reopen(disk), [])
    expect(read).toEqual([])
  })

  test('frees a full disk', async () => {
    const disk = openDisk()
    await disk.put('tmp/key')
    failWith(
      'ENOSPC',
      ({ name, args }) => name === 'mkdir' || (name === 'open' && /^w/.test(args[1])),
    )
    await expectSwept(reopen(disk), [])
  })

  test('goes on past what it cannot read or remove', async () => {
    const disk = openDisk()
    for (const key of ['tmp/a/1', 'tmp/b', 'tmp/c', 'tmp/d']) await disk.put(key)
    const failing = { opendir: 'tmp/a', lstat: 'tmp/b', rename: 'tmp/c' }
    failWith('EACCES', ({ name, args }) => args[0] === disk.pathOf(failing[name] ?? 'nothing'))
    await expectSwept(reopen(disk), ['tmp/a/1', 'tmp/b', 'tmp/c'])
  })

  test.skipIf(process.platform === 'win32')(
    'takes only its own objects behind a link',
    async () => {
      const disk = openDisk()
      for (const key of ['kept/key', 'tmp/last']) await disk.put(key)
      symlinkSync('../kept', disk.pathOf('tmp/alias'))
      const outside = temporaryDirectory()
      symlinkSync(outside, disk.pathOf('tmp/elsewhere'))
      await disk.put('tmp/elsewhere/own')
      disk.addFile('tmp/elsewhere/foreign')
      reopen(disk)
      await soon(() => expect(existsSync(disk.pathOf('tmp/last'))).toBe(false))
      expect(readdirSync(outside)).toEqual(['foreign'])
      expect((await disk.read('kept/key')).content).toBe('kept/key')
    },
  )
})

describe('an expired object that has not been swept', () => {
  async function withExpired(key) {
    const disk = openDisk({ lifecycle })
    await disk.put('other')
    // Another process, whose clock is behind, writes it just after this store's sweep.
    skipHours(-2)
    await openDisk({ directory: disk.directory }).put(key)
    vi.useRealTimers()
    return disk
  }

  test('is not served, even if it expires while authorize decides on a range', async () => {
    const { store } = openDisk({ lifecycle })
    const app = await serving({ store, authorize: () => (skipHours(2), true) })
    const url = await app.add('tmp/key')
    expect((await get(url, { Range: 'bytes=0-' })).status).toBe(403)
  })

  test('lets exactly one write with overwrite: false win', async () => {
    const disk = await withExpired('tmp/key')
    expect(await disk.read('tmp/key')).toBeUndefined()
    const write = (text) => disk.store.put(bucket, 'tmp/key', text, { overwrite: false })
    const results = await Promise.allSettled([...'012345'].map(write))
    expect(results.map(({ reason }) => reason?.status ?? 200).sort()).toEqual([
      200,
      ...Array(5).fill(412),
    ])
    expect((await disk.read('tmp/key')).content).toBe(
      String(results.findIndex(({ value }) => value)),
    )
    await soon(disk.expectTidy)
    await expect.poll(() => openIn(disk.directory)).toEqual([])
  })

  test.each([
    ['tmp/a', 'tmp/a/b/c'],
    ['tmp/a/b/c', 'tmp/a'],
  ])('at %j does not block %j, as a live one does', async (expired, key) => {
    const disk = await withExpired(expired)
    await disk.put(key)
    await expect(disk.put(expired)).rejects.toMatchObject({ code: 'KeyConflict' })
    expect(await disk.keys()).toEqual(['other', key])
    await soon(disk.expectTidy)
  })
})
