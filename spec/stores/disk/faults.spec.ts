import { randomBytes } from 'node:crypto'
import { chmodSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import * as mock from '../../support/disk-fs.ts'
import { openDisk, PUBLIC } from '../../support/disk-store.ts'
import { bucket, endpoint, filesIn, sign, temporaryDirectory } from '../../support/endpoint.ts'
import { md5, read } from '../../support/store-contract.ts'

// Vitest fails the run on any unhandled rejection.
vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const { failWith, holdAt, inStaging, intercept, isCommit, isRecord, isSync, isWrite } = mock
const EARLIER = { content: 'earlier', ...PUBLIC }
const large = randomBytes(1_500_000)

async function openRoute({ empty = false } = {}) {
  const disk = openDisk({ directory: join(temporaryDirectory(), 'store'), durable: true })
  const app = await endpoint({ store: disk.store })
  if (!empty) await disk.put('old/key', EARLIER.content, PUBLIC)
  const upload = (key, content = 'hello') => app.post(sign({ key }), content)
  return {
    ...disk,
    upload,
    async expectFault(answer, code) {
      const { status, error, text } = await answer
      expect([status, error?.Code]).toEqual([500, 'InternalError'])
      expect(Object.keys(error).sort()).toEqual(['Code', 'HostId', 'Message', 'RequestId'])
      expect(text).not.toMatch(new RegExp(`s3-post-|staging|${code}`))
      expect(app.errors.splice(0).map((cause) => cause.code)).toEqual([code])
      await expect.poll(() => mock.openIn(disk.directory)).toEqual([])
    },
    async expectRecovery(key, content = 'recovered') {
      expect((await upload(key, content)).status).toBe(204)
      expect(md5(await read(disk.store, bucket, key))).toBe(md5(content))
      expect(app.errors).toEqual([])
      await vi.waitFor(disk.expectTidy, 5000)
    },
  }
}

const both = (one, other) => (call) => one(call) && other(call)
const named =
  (wanted) =>
  ({ name }) =>
    name === wanted
const creates = ({ name, args }) => name === 'open' && /^w/.test(args[1])
const inRecordFolder = ({ path }) => /records.[\da-f]{2}$/.test(path)
const changes = (call) => creates(call) || /^(write|link|rename|unlink|mkdir|rmdir)/.test(call.name)

/** Writes take `most` bytes at a time, until `room` is used up. */
const writeShort = (matches, most, room = Infinity) =>
  intercept((call, proceed) => {
    if (!isWrite(call) || !matches(call)) return proceed()
    if (room === 0) throw mock.systemError('ENOSPC', call)
    const bytes = Buffer.concat([call.args[1]].flat()).subarray(0, Math.min(most, room))
    room -= bytes.length
    return proceed([call.args[0], call.name === 'writev' ? [bytes] : bytes])
  })

const failing = (code, matches) => [code, () => failWith(code, matches)]

describe.each([
  ['no room for the file', ...failing('ENOSPC', both(creates, inStaging))],
  ['a disk that fills in a small file', 'ENOSPC', () => writeShort(inStaging, Infinity, 3)],
  [
    'a disk that fills in a large file',
    'ENOSPC',
    () => writeShort(inStaging, Infinity, 4e5),
    large,
  ],
  ['no room for the record', ...failing('ENOSPC', both(creates, isRecord))],
  ['a disk that fills in the record', 'ENOSPC', () => writeShort(isRecord, Infinity, 40)],
  ['no room in the folder', ...failing('ENOSPC', isCommit)],
  ['a failing sync of the file', ...failing('EIO', both(isSync, inStaging))],
  ['a failing sync of the record', ...failing('EIO', both(isSync, isRecord))],
  ["a failing sync of the record's folder", ...failing('EIO', both(isSync, inRecordFolder))],
  ['a read-only volume', ...failing('EROFS', changes)],
  ['a read-only folder', ...failing('EACCES', isCommit)],
])('%s', (_, code, inject, content = 'hello') => {
  test.each(['old/key', 'new/deep/key'])(
    'fails an upload to %s, and leaves nothing',
    async (key) => {
      const route = await openRoute()
      const before = filesIn(route.directory)
      const mend = inject()
      await route.expectFault(route.upload(key, content), code)
      expect(filesIn(route.directory)).toEqual(before)
      expect(readdirSync(route.pathOf(''))).toEqual(['old'])
      expect(await route.read('old/key')).toMatchObject(EARLIER)
      mend()
      await route.expectRecovery(key, content)
    },
  )
})

describe('a full disk', () => {
  test.each([
    ["the key's folder", ({ path }) => path.endsWith('deep')],
    ["the record's folder", inRecordFolder],
  ])('with no room for %s leaves nothing', async (_, matches) => {
    const route = await openRoute()
    const mend = failWith('ENOSPC', both(named('mkdir'), matches))
    await route.expectFault(route.upload('new/deep/key'), 'ENOSPC')
    route.expectTidy()
    mend()
    await route.expectRecovery('new/deep/key')
  })

  test('before the first upload leaves nothing', async () => {
    const route = await openRoute({ empty: true })
    const mend = failWith('ENOSPC', isWrite)
    await route.expectFault(route.upload('key'), 'ENOSPC')
    expect(filesIn(route.directory)).toEqual([])
    mend()
    await route.expectRecovery('key')
  })

  test('still lets a new process delete', async () => {
    const { directory } = await openRoute()
    failWith('ENOSPC', (call) => creates(call) || isWrite(call))
    await openDisk({ directory }).delete('old/key')
    expect(filesIn(directory)).toEqual([join('.s3-post', 'format')])
  })

  test('that only writes short loses no byte', async () => {
    const route = await openRoute()
    writeShort(inStaging, 100_001)
    writeShort(isRecord, 7)
    await route.expectRecovery('key', large)
    expect((await route.read('key')).etag).toBe(md5(large))
    await route.put('key', 'bytes', PUBLIC)
    expect(await route.read('key')).toMatchObject(PUBLIC)
  })
})

describe('a failing sync', () => {
  test('on the way through a large file counts, although the last one works', async () => {
    const route = await openRoute()
    let syncs = 0
    failWith('EIO', (call) => isSync(call) && ++syncs === 1)
    await route.expectFault(route.upload('old/key', Buffer.alloc(18_000_000)), 'EIO')
    expect(await route.read('old/key')).toMatchObject(EARLIER)
    route.expectTidy()
  })

  test.each(['old/key', 'old/new'])('after the commit of %s leaves it whole', async (key) => {
    const route = await openRoute()
    const mend = failWith('EIO', (call) => isSync(call) && call.path === route.pathOf('old'))
    await route.expectFault(route.upload(key), 'EIO')
    expect(await route.read(key)).toMatchObject({
      content: 'hello',
      contentType: 'binary/octet-stream',
      acl: 'private',
    })
    // A power cut could still bring the earlier file back.
    expect(filesIn(join(route.directory, '.s3-post/records'))).toHaveLength(2)
    mend()
    await route.expectRecovery('another')
  })
})

describe('a directory that is read-only', () => {
  test.runIf(process.getuid?.() > 0)('by its permissions fails the upload', async () => {
    const route = await openRoute()
    for (const folder of [route.pathOf('old'), join(route.directory, '.s3-post/staging')]) {
      chmodSync(folder, 0o555)
      await route
        .expectFault(route.upload('old/key'), 'EACCES')
        .finally(() => chmodSync(folder, 0o755))
      expect(await route.read('old/key')).toMatchObject(EARLIER)
      route.expectTidy()
    }
    await route.expectRecovery('old/key')
  })

  test.each([
    ['the file', both(isWrite, inStaging)],
    ['the commit', isCommit],
  ])('from %s on is tidied by the next upload', async (_, moment) => {
    const route = await openRoute()
    let readOnly = false
    const mend = failWith('EROFS', (call) => (readOnly ||= moment(call)) && changes(call))
    await route.expectFault(route.upload('old/key'), 'EROFS')
    expect(await route.read('old/key')).toMatchObject(EARLIER)
    mend()
    await route.expectRecovery('another')
  })

  test('only after the commit does not fail the upload', async () => {
    const route = await openRoute()
    const mend = failWith('EROFS', named('unlink'))
    for (const key of ['old/key', 'new']) expect((await route.upload(key)).status).toBe(204)
    mend()
    await route.expectRecovery('another')
  })
})

describe('a directory that is deleted', () => {
  test.each([
    ['before an upload', both(creates, inStaging)],
    ['while the file is written', both(isWrite, inStaging)],
    ['while the record is written', both(isWrite, isRecord)],
    ['just before the commit', isCommit],
  ])('%s fails that one, and is made again for the next', async (_, moment) => {
    const route = await openRoute()
    const { reached, release } = holdAt(moment)
    const answer = route.upload('old/key')
    await reached
    rmSync(route.directory, { recursive: true })
    release()
    await route.expectFault(answer, 'ENOENT')
    expect(readdirSync(join(route.directory, '..'))).toEqual([])
    await route.expectRecovery('old/key')
    expect(filesIn(route.directory)).toContain(join('.s3-post', 'format'))
  })

  test("and a file in place of the store's own folder are not blamed on the key", async () => {
    const route = await openRoute()
    const records = join(route.directory, '.s3-post/records')
    await route.delete('old/key')
    rmSync(records, { recursive: true })
    writeFileSync(records, '')
    await route.expectFault(route.upload('key'), 'ENOTDIR')
    rmSync(records)
    mkdirSync(records)
    await route.expectRecovery('key')
  })
})
