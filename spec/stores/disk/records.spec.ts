import * as fs from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { describe, expect, test, vi } from 'vitest'
import {
  failWith,
  holdAt,
  inStaging,
  intercept,
  isCommit,
  isRecord,
  isWrite,
  openIn,
} from '../../support/disk-fs.ts'
import { startChild } from '../../support/disk-processes.ts'
import { openDisk, PRIVATE, PUBLIC } from '../../support/disk-store.ts'
import { bucket, filesIn, recordsIn } from '../../support/endpoint.ts'
import { md5 } from '../../support/store-contract.ts'

vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
vi.mock('node:fs/promises', async (real) =>
  (await import('../../support/disk-fs.ts')).mockPromises(await real()),
)

const foreign = (content) => ({
  content,
  size: content.length,
  etag: md5(content),
  acl: 'private',
  contentType: 'binary/octet-stream',
})

describe('bytes and metadata come from one upload', () => {
  test('while two processes overwrite a key and a third reads it', async () => {
    const disk = openDisk()
    await disk.put('key', 'first', { metadata: { version: 'first' } })
    const options = { key: 'key', count: 150, durable: false }
    const writers = await Promise.all(
      ['a', 'b'].map((name) => startChild('overwrite', disk.directory, { ...options, name })),
    )
    let exits
    Promise.all(writers.map(({ exited }) => exited)).then((codes) => (exits = codes))
    for (const writer of writers) writer.send('go')
    const seen = new Set()
    while (!exits) {
      const { content, metadata, etag } = await disk.read('key')
      expect([metadata.version, etag]).toEqual([content, md5(content)])
      seen.add(content)
    }
    expect(exits).toEqual([0, 0])
    expect(seen.size).toBeGreaterThan(2)
    disk.expectTidy()
    expect(openIn(disk.directory)).toEqual([])
  })

  test('when the key is overwritten between opening the file and its record', async () => {
    const disk = openDisk()
    await disk.put('key', 'old', PRIVATE)
    const { reached, release } = holdAt(isRecord)
    const reading = disk.read('key')
    await reached
    await disk.put('key', 'new', PUBLIC)
    release()
    expect(await reading).toMatchObject({ content: 'new', ...PUBLIC })
    expect(openIn(disk.directory)).toEqual([])
  })

  test('for a body that is read after its key was overwritten', async () => {
    const disk = openDisk()
    await disk.put('key', 'old')
    const { body } = await disk.store.get(bucket, 'key')
    await disk.put('key', 'newer')
    expect(await text(body)).toBe('old')
  })
})

describe('the work of another program', () => {
  test.each([
    ['rewrites', (path) => fs.writeFileSync(path, 'BYTES'), 'BYTES'],
    ['appends to', (path) => fs.appendFileSync(path, '!'), 'bytes!'],
    ['empties', (path) => fs.truncateSync(path), ''],
    ['replaces', (path) => (fs.rmSync(path), fs.writeFileSync(path, 'other')), 'other'],
  ])('is private when it %s a file', async (_, change, content) => {
    const disk = openDisk()
    change((await disk.put('key', 'bytes', PUBLIC)).path)
    const object = await disk.read('key')
    expect(object).toMatchObject(foreign(content))
    expect(object.metadata).toEqual({})
    await disk.put('key')
    disk.expectTidy()
  })

  test('is private when it adds a file, or moves one to another key', async () => {
    const disk = openDisk()
    await disk.put('public', 'bytes', PUBLIC)
    fs.writeFileSync(disk.pathOf('added'), 'bytes')
    fs.renameSync(disk.pathOf('public'), disk.pathOf('moved'))
    expect(await disk.read('added')).toMatchObject(foreign('bytes'))
    expect(await disk.read('moved')).toMatchObject(foreign('bytes'))
  })

  test('stays private while an upload of the same bytes is not yet committed', async () => {
    const disk = openDisk()
    fs.mkdirSync(disk.pathOf(''))
    fs.writeFileSync(disk.pathOf('key'), 'bytes')
    const { reached, release } = holdAt(isCommit)
    const refused = disk.put('key', 'bytes', PUBLIC, { ifAbsent: true })
    await reached
    expect(await disk.read('key')).toMatchObject(foreign('bytes'))

    // Nor when the refusal comes between reading its record and looking for its staged file.
    const look = holdAt((call) => call.name === 'lstat' && inStaging(call))
    const reading = disk.read('key')
    await look.reached
    release()
    await expect(refused).rejects.toMatchObject({ status: 412 })
    look.release()
    expect(await reading).toMatchObject(foreign('bytes'))
  })

  test('is read, up to the size reported, while it keeps appending', async () => {
    const disk = openDisk()
    const { path } = await disk.put('log', 'start', PUBLIC)
    fs.appendFileSync(path, '.')
    intercept((_, proceed) => (fs.appendFileSync(path, '.'), proceed()))
    const object = await disk.read('log')
    expect(object).toMatchObject(foreign(object.content))
  })

  test.skipIf(process.platform === 'win32')(
    'is no object if it is a link or a folder',
    async () => {
      const disk = openDisk()
      fs.symlinkSync((await disk.put('folder/key')).path, disk.pathOf('link'))
      expect(await disk.read('link')).toBeUndefined()
      expect(await disk.read('folder')).toBeUndefined()
      await disk.put('link', 'own bytes')
      expect((await disk.read('folder/key')).content).toBe('folder/key')
      expect(openIn(disk.directory)).toEqual([])
    },
  )

  test.each(['', '{"object":{"bucket":"pho', 'null', '{"object":{}}'])(
    'is private when it turns the record into %j',
    async (damage) => {
      const disk = openDisk()
      await disk.put('key', 'bytes', PUBLIC)
      fs.writeFileSync(join(disk.directory, recordsIn(disk.directory)[0]), damage)
      expect(await disk.read('key')).toMatchObject(foreign('bytes'))
      await disk.put('key')
      disk.expectTidy()
    },
  )
})

describe('no stale record is left', () => {
  test('by overwrites and deletes, in turn or at once', async () => {
    const disk = openDisk()
    for (const content of ['one', 'two', 'two']) await disk.put('a/key', content)
    disk.expectTidy()
    for (let round = 0; round < 10; round++) {
      await disk.delete('a/key')
      expect(filesIn(disk.directory)).toEqual([join('.s3-post', 'format')])
      await disk.put('a/key')
      await Promise.all(['1', '2', '3', '4'].map((content) => disk.put('a/key', content)))
      disk.expectTidy()
    }
  })

  test.each([
    ['an overwrite', (disk) => disk.put('key', 'second')],
    ['a delete', (disk) => disk.delete('key')],
  ])('by %s of a first upload that has not finished', async (_, change) => {
    const disk = openDisk()
    await disk.put('other')
    const { reached, release } = holdAt((call) => call.name === 'unlink' && inStaging(call))
    const first = disk.put('key', 'first')
    await reached
    await change(disk)
    release()
    await first
    disk.expectTidy()
  })

  test('by a delete of a file that another program removed', async () => {
    const disk = openDisk()
    fs.rmSync((await disk.put('key')).path)
    await disk.delete('key')
    expect(recordsIn(disk.directory)).toEqual([])
  })

  test('and none is taken from an upload that is still writing it', async () => {
    const disk = openDisk()
    await disk.put('key')
    const { reached, release } = holdAt((call) => isWrite(call) && isRecord(call))
    const slow = disk.put('key', 'slow', PUBLIC)
    await reached
    await disk.put('key', 'quick')
    release()
    await slow
    expect(await disk.read('key')).toMatchObject({ content: 'slow', ...PUBLIC })
    disk.expectTidy()
  })
})

test('a volume with no hard links, on which times cannot be set, still keeps objects', async () => {
  const disk = openDisk()
  failWith('EPERM', ({ name }) => name === 'link' || name === 'futimesSync')
  await disk.put('a/key', 'first', PRIVATE)
  await disk.put('a/key', 'second', PUBLIC)
  await expect(disk.put('new', '', {}, { ifAbsent: true })).rejects.toMatchObject({ code: 'EPERM' })
  expect(await disk.read('a/key')).toMatchObject({ content: 'second', ...PUBLIC })
  disk.expectTidy()
})

test('a read leaves no file open, however it ends', async () => {
  const { store, directory, put } = openDisk()
  await Promise.all([put('key', 'bytes'), put('empty', '')])
  await store.head(bucket, 'key')
  await store.get(bucket, 'empty')
  ;(await store.get(bucket, 'key')).body.destroy()
  await expect(store.get(bucket, 'key', { range: { start: 3, end: 1 } })).rejects.toThrow()
  failWith('EIO', isRecord)
  await expect(store.get(bucket, 'key')).rejects.toMatchObject({ code: 'EIO' })
  await expect.poll(() => openIn(directory)).toEqual([])
})
