import { mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { describe, expect, test, vi } from 'vitest'
import { removeIfExpired } from '../../../lib/stores/disk/expiry.ts'
import { Volume } from '../../../lib/stores/disk/volume.ts'
import { Lifecycle } from '../../../lib/stores/lifecycle.ts'
import { failWith, holdAt, intercept, stopAt } from '../../support/disk-fs.ts'
import { openDisk, PRIVATE, PUBLIC, skipHours } from '../../support/disk-store.ts'
import { bucket, stagedIn } from '../../support/endpoint.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const { pause } = vi.hoisted(() => ({ pause: vi.fn(async () => {}) }))
vi.mock('../../../lib/stores/disk/files.ts', async (original) => ({ ...(await original()), pause }))

const NEW = { content: 'new', ...PUBLIC }
const rules = [{ bucket, prefix: 'key', expiresIn: 60 }]

/** One key's share of a sweep. A store's own sweep gives no promise to wait for. */
function sweepKey({ directory }) {
  const volume = new Volume(directory, false, new Lifecycle('test', rules))
  return removeIfExpired(volume, { bucket, key: 'key' })
}

/** `key` has an object that `rules` count as expired, and `fresh` has the new one. */
async function prepare() {
  const disk = openDisk()
  skipHours(-1)
  await disk.put('key', 'old', PRIVATE)
  vi.useRealTimers()
  await disk.put('fresh', 'new', PUBLIC)
  return disk
}

/** A move finds no source if it comes between a delete and a put. */
const orMissing = (moving) => moving.catch((error) => expect(error.code).toBe('NoSuchKey'))

const removals = [
  ['a sweep', sweepKey],
  ['a move', (disk) => orMissing(disk.move('key', 'saved'))],
  ['a move onto its own key', (disk) => orMissing(disk.move('key', 'key'))],
]
const writes = [
  ['an overwrite', (disk) => disk.put('key', 'new', PUBLIC)],
  ['a move to the key', (disk) => disk.move('fresh', 'key')],
  ['a delete and a put', (disk) => disk.delete('key').then(() => disk.put('key', 'new', PUBLIC))],
]

/** A move that began late takes the new object with it. */
async function expectKept(disk, step) {
  const found = (await disk.read('key')) ?? (await disk.read('saved'))
  expect(found, `step ${step}`).toMatchObject(NEW)
  disk.expectTidy()
}

/** Counts the files that had to be put back, and so were absent for a moment. */
function watchPutBacks() {
  const links = []
  intercept((call, proceed) => {
    if (call.name === 'link' && call.args[0].includes('.remove_')) links.push(call.path)
    return proceed()
  })
  return links
}

describe.each(removals)('%s', (_, removal) => {
  test.each(writes)('that stalls at any step spares %s', async (_, write) => {
    const putBacks = watchPutBacks()
    for (let step = 0; ; step++) {
      const disk = await prepare()
      const stalled = await stopAt(step, () => removal(disk))
      if (!stalled) return expect([step > 15, putBacks]).toEqual([true, []])
      await write(disk)
      expect(await disk.read('key'), `step ${step}`).toMatchObject(NEW)
      await stalled.resume()
      await expectKept(disk, step)
    }
  })

  test('waits for an overwrite that stalls at any step', async () => {
    const putBacks = watchPutBacks()
    for (let step = 0; ; step++) {
      const disk = await prepare()
      const stalled = await stopAt(step, () => disk.put('key', 'new', PUBLIC))
      if (!stalled) return expect([step > 10, putBacks]).toEqual([true, []])
      // The writer goes on when it is waited for, or else at the worst moment.
      pause.mockImplementation(stalled.resume)
      const stop = intercept(async (call, proceed) => {
        const isReserved = call.name === 'rename' && /\.(remove|replace)_/.test(call.args.join())
        if (isReserved) await stalled.resume()
        return proceed()
      })
      await removal(disk)
      await stalled.resume()
      stop()
      pause.mockReset()
      await expectKept(disk, step)
    }
  })
})

test('a sweep that stalls at any step spares an object that was moved away and back', async () => {
  for (let step = 0; ; step++) {
    const disk = await prepare()
    const stalled = await stopAt(step, () => sweepKey(disk))
    if (!stalled) return expect(step).toBeGreaterThan(15)
    const isThere = Boolean(await disk.read('key'))
    if (isThere) {
      pause.mockImplementation(setImmediate)
      await disk.move('key', 'saved')
      await disk.move('saved', 'key')
    }
    await stalled.resume()
    expect((await disk.read('key'))?.metadata, `step ${step}`).toEqual(
      isThere ? PRIVATE.metadata : undefined,
    )
    disk.expectTidy()
  }
})

test('two moves in opposite directions keep the object', async () => {
  for (let step = 0; ; step++) {
    const disk = await prepare()
    const stalled = await stopAt(step, () => disk.move('fresh', 'saved'))
    if (!stalled) return expect(step).toBeGreaterThan(15)
    await orMissing(disk.move('saved', 'fresh'))
    await stalled.resume()
    const found = [await disk.read('fresh'), await disk.read('saved')].filter(Boolean)
    expect(found, `step ${step}`).toMatchObject([NEW])
    disk.expectTidy()
  }
})

test("a move does not wait for ever for another host's marker", async () => {
  const disk = await prepare()
  const { id } = new Volume(disk.directory, false).layout.place(bucket, 'key')
  writeFileSync(join(disk.directory, `.s3-post/staging/0123456789abcdef.1.${id}.change_1`), '')
  await disk.move('key', 'saved')
  expect(pause).toHaveBeenCalled()
  expect(await disk.keys()).toEqual(['fresh', 'saved'])
})

describe('what a writer that knows nothing of reservations stores at the last moment', () => {
  const takesFile = ({ name, path }) => name === 'rename' && path.includes('.remove_')

  /** Earlier releases do not look for reservations. */
  async function overwriteBlindly(disk) {
    const stop = intercept(({ name, path }, proceed) =>
      name === 'readdir' && path.endsWith('staging') ? [] : proceed(),
    )
    await disk.put('key', 'new', PUBLIC)
    stop()
  }

  test.each([
    ['is put back', () => {}],
    ['is put back without hard links', () => failWith('EPERM', ({ name }) => name === 'link')],
    [
      'is put back on a full disk',
      () => failWith('ENOSPC', ({ name, path }) => name === 'mkdir' && path.includes('.remove_')),
    ],
  ])('%s', async (_, inject) => {
    const disk = await prepare()
    inject()
    const { reached, release } = holdAt(takesFile)
    const sweeping = sweepKey(disk)
    await reached
    await overwriteBlindly(disk)
    release()
    await sweeping
    await expectKept(disk)
  })

  /** Stops for good between taking the wrong file and putting it back. */
  async function crashAfter(disk, replace) {
    const taking = holdAt(takesFile)
    void sweepKey(disk)
    await taking.reached
    await replace()
    const puttingBack = holdAt(({ name }) => name === 'link')
    taking.release()
    await puttingBack.reached
    skipHours(25)
    return openDisk({ directory: disk.directory })
  }

  test('is put back after a crash', async () => {
    const disk = await prepare()
    await expectKept(await crashAfter(disk, () => overwriteBlindly(disk)))
  })

  test('stays in the staging folder after a crash, if no record has its key', async () => {
    const disk = openDisk()
    mkdirSync(disk.pathOf(''))
    writeFileSync(disk.pathOf('key'), 'old')
    skipHours(1)
    const replace = () => renameSync(disk.addFile('draft', 'new'), disk.pathOf('key'))
    await (await crashAfter(disk, replace)).read('key')
    expect(stagedIn(disk.directory)).toEqual([expect.stringMatching(/\.remove_.*file$/)])
  })
})
