import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { typeFromStart } from '../../lib/file-types/allowed-types.ts'
import { findContainer } from '../../lib/file-types/containers/index.ts'
import { LONG_SAMPLE_BYTES } from '../../lib/file-types/sample.ts'
import { TypeList } from '../../lib/file-types/type-list.ts'
import { diskStore } from '../../lib/index.ts'
import { endpoint, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { begin } from '../support/http.ts'
import { aroundFile, bytesOf } from '../support/multipart.ts'
import { check } from '../support/property.ts'
import { spiedStore } from '../support/spies.ts'
import { fixture, formFor, tagged, uploaderFor, XLSX } from './files.ts'

/** Past every sample, and past the point from which chunks are freed. */
const GAP = 9 * 1024 * 1024
const gap = Buffer.alloc(GAP)

const insert = (file, at, bytes) => bytesOf(file.subarray(0, at), bytes, file.subarray(at))

/** Each moves the part of a real file that shows its format to beyond the gap. */
function lateMp4(name) {
  const file = fixture(name)
  const free = Buffer.from(gap)
  free.write('free', free.writeUInt32BE(GAP))
  return insert(file, file.readUInt32BE(0), free)
}

const lateSound = (sound) => tagged(GAP, sound)

function lateTiff() {
  const file = insert(fixture('scan.tif'), 8, gap)
  file.writeUInt32LE(file.readUInt32LE(4) + GAP, 4)
  return file
}

function lateCompoundFile(name) {
  const file = insert(fixture(name), 512, gap)
  file.writeUInt32LE(file.readUInt32LE(48) + GAP / 512, 48)
  return file
}

/** `rename` changes one entry's name in the directory. */
function lateXlsx(...rename) {
  const file = insert(fixture('large.xlsx'), 300_000, gap)
  if (rename.length > 0) file.write(rename[1], file.lastIndexOf(rename[0]))
  return file
}

async function uploadToDisk(allowedTypes, content, key) {
  const directory = temporaryDirectory()
  const store = spiedStore({}, diskStore({ directory }))
  const app = await endpoint({ store, allowedTypes })
  const { error } = await app.post(formFor(key, 'application/octet-stream'), content)
  return { error, store, directory, object: await app.head(key) }
}

test.each([
  [['audio/*'], 'a.mp4', 'audio/mp4', () => lateMp4('sound.mp4')],
  [['audio/*', 'video/*'], 'a.m4a', 'audio/mp4', () => lateMp4('sound.mp4')],
  [['audio/*', 'video/*'], 'a.mp4', 'video/mp4', () => lateMp4('sound.mp4')],
  [['video/*'], 'a.mp4', 'video/mp4', () => lateMp4('sound.mp4')],
  [['audio/*'], 'a.flac', 'audio/flac', () => lateSound(fixture('sound.flac'))],
  [['audio/*'], 'a', 'audio/mpeg', () => lateSound(fixture('voice.mp3'))],
  [['image/*'], 'a', 'image/tiff', lateTiff],
  [['.doc', '.xls'], 'a.xls', 'application/vnd.ms-excel', () => lateCompoundFile('table.xls')],
  [['.docx', '.xlsx'], 'a', XLSX, () => lateXlsx()],
])('%j stores a large %s as %s', async (allowedTypes, key, contentType, make) => {
  const content = make()
  const { object } = await uploadToDisk(allowedTypes, content, key)
  expect(object).toMatchObject({ contentType, size: content.length })
})

test("a client's habit counts towards the guess", async () => {
  const upload = await uploaderFor(['video/mp4', 'audio/mp4'])
  expect(await upload(lateMp4('sound.mp4'), 'a', 'audio/aac')).toBe('audio/mp4')
})

test.each([
  ['a film', ['audio/*'], 'a.m4a', () => lateMp4('sound-first.mp4')],
  ['a page behind a tag', ['.mp3'], 'a.mp3', () => lateSound(fixture('page.html'))],
  ['a TIFF with no directory', ['image/*'], 'a.tif', () => lateTiff().subarray(0, GAP)],
  ['a workbook', ['.doc'], 'a.doc', () => lateCompoundFile('table.xls')],
  ['a zip', ['.xlsx'], 'a.xlsx', () => lateXlsx('xl/workbook.xml', 'xl/cookbook.xml')],
  ['macros', ['.xlsx'], 'a.xlsx', () => lateXlsx('xl/theme/theme1.xml', 'xl/a/vbaProject.bin')],
  ['an Android app', ['.xlsx'], 'a.xlsx', () => lateXlsx('docProps/app.xml', 'classes12345.dex')],
  ['half a workbook', ['.xlsx'], 'a.xlsx', () => lateXlsx().subarray(0, GAP)],
])('later bytes that show %s refuse it before the commit', async (_, allowedTypes, key, make) => {
  const { error, store, directory, object } = await uploadToDisk(allowedTypes, make(), key)
  expect(error.Reason).toBe('wrong-type')
  expect({ calls: store.calls, object }).toEqual({ calls: ['stage'], object: undefined })
  expect(stagedIn(directory)).toEqual([])
})

test.each([
  [['image/*'], 'a', 5000, () => lateMp4('clip.mp4')],
  [['audio/*'], 'a.weba', 5000, () => fixture('clip.webm')],
  [[XLSX], 'a.xlsx', 300_000, () => bytesOf(fixture('archive.zip'), gap)],
])('%j refuses a plainly wrong %s after %i bytes', async (allowedTypes, key, size, make) => {
  const app = await endpoint({ allowedTypes })
  const { req, response } = begin(app.url)
  req.write(bytesOf(aroundFile(formFor(key)).head, make().subarray(0, size)))
  expect((await response).error.Reason).toBe('wrong-type')
  req.destroy()
})

describe("from a file's first part", () => {
  const PART_BYTES = 5 * 1024 * 1024
  const padded = (name) => () => bytesOf(fixture(name), gap)
  const judge = (items, key, content, size = PART_BYTES) =>
    typeFromStart(new TypeList(items), { key }, content.subarray(0, size))

  test.each([
    [['image/*'], 'a.heic', 'image/jpeg', padded('photo.jpg')],
    [['.csv'], 'a.csv', 'text/csv', () => Buffer.alloc(GAP, 'a,b\n')],
    [['.zip'], 'a.zip', 'application/zip', padded('archive.zip')],
    [['audio/*', 'video/*'], 'a.webm', 'audio/webm', padded('voice.webm')],
    [['video/*'], 'a.mp4', 'video/mp4', () => lateMp4('clip.mp4')],
    [['video/*'], 'a', 'video/mp4', () => lateMp4('clip.mp4')],
    [['audio/*'], 'a.m4a', 'audio/mp4', () => lateMp4('sound.mp4')],
  ])('%j knows %s to be %s', async (items, key, type, make) => {
    expect(await judge(items, key, make())).toBe(type)
  })

  test.each([
    [['.xlsx'], 'a.xlsx', () => lateXlsx()],
    [['.xls'], 'a.xls', () => lateCompoundFile('table.xls')],
    [['image/*'], 'a.tif', lateTiff],
    [['.mp3'], 'a.mp3', () => lateSound(fixture('voice.mp3'))],
    [['audio/*'], 'a', () => lateMp4('sound.mp4')],
  ])('%j needs the rest of %s', async (items, key, make) => {
    expect(await judge(items, key, make())).toBeUndefined()
  })

  test.each([
    [['video/*'], 'a.mp4', padded('page.html')],
    [['image/*'], 'a', () => lateMp4('clip.mp4')],
    [['.xlsx'], 'a.xlsx', padded('archive.zip')],
    [['audio/*'], 'a.weba', padded('clip.webm')],
  ])('%j refuses a plainly wrong %s', async (items, key, make) => {
    await expect(judge(items, key, make())).rejects.toMatchObject({ reason: 'wrong-type' })
  })

  test.each([
    [['image/*'], 'a', 100, undefined, padded('photo.jpg')],
    [['image/*'], 'a', 5000, 'image/jpeg', padded('photo.jpg')],
    [['.xlsx'], 'a.xlsx', 5000, undefined, () => lateXlsx()],
    [['.aac'], 'a.aac', 5000, undefined, padded('tagged.aac')],
    [['audio/*'], 'a.m4a', 5000, 'audio/mp4', () => lateMp4('sound.mp4')],
    [['image/*'], 'a.pdf', 100, 'wrong-type', padded('photo.jpg')],
    [['video/*'], 'a', 5000, 'wrong-type', padded('archive.zip')],
    [['video/*'], 'a', 5000, 'wrong-type', padded('page.html')],
  ])('%j with %s and only %i bytes gives %s', async (items, key, size, outcome, make) => {
    expect(await judge(items, key, make(), size).catch((error) => error.reason)).toBe(outcome)
  })

  test('bytes past the long sample count too', async () => {
    const workbook = bytesOf(lateCompoundFile('table.xls'), gap)
    expect(await judge(['.xls'], 'a', workbook, LONG_SAMPLE_BYTES)).toBeUndefined()
    expect(await judge(['.xls'], 'a', workbook, Infinity)).toBe('application/vnd.ms-excel')
    await expect(judge(['.doc'], 'a', workbook, Infinity)).rejects.toThrow('not allowed')
  })
})

const CONTAINERS = [
  ['sound.mp4', 'video/mp4'],
  ['recorded-sound.webm', 'video/webm'],
  ['sound-first.ogv'],
  ['sound.wma'],
  ['tagged.flac'],
  ['scan.tif'],
  ['note.doc'],
  ['table.xlsx', 'application/zip'],
].map(([name, format]) => ({ name, container: findContainer(fixture(name), format) }))

function formatsOf(container, content, chunkSize) {
  const reader = container.read()
  for (let at = 0; at < content.length; at += chunkSize) {
    const chunk = Buffer.from(content.subarray(at, at + chunkSize))
    reader.write(chunk)
    // As freeing it would.
    chunk.fill(0)
  }
  reader.end()
  return reader.formats
}

test.each(CONTAINERS)(
  'a damaged $name gives one answer however it is cut',
  ({ name, container }) => {
    const original = fixture(name)
    const offset = fc.oneof(fc.nat(64), fc.nat(original.length - 1))
    const damage = fc.array(fc.tuple(offset, fc.nat(255)), { maxLength: 6 })
    const length = fc.option(offset, { nil: undefined, freq: 2 })
    check(
      60,
      fc.property(damage, length, fc.integer({ min: 1, max: 300 }), (changes, end, chunkSize) => {
        const content = Buffer.from(original.subarray(0, end))
        for (const [at, byte] of changes) content[at] = byte
        const whole = formatsOf(container, content, Infinity)
        expect(whole).toBeInstanceOf(Array)
        expect(formatsOf(container, content, chunkSize)).toEqual(whole)
      }),
    )
  },
)
