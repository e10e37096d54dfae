import fc from 'fast-check'
import { expect, test } from 'vitest'
import { checkFileType, checkLabels } from '../../lib/file-types/allowed-types.ts'
import { guessType } from '../../lib/file-types/labels.ts'
import { Sample } from '../../lib/file-types/sample.ts'
import { TypeList } from '../../lib/file-types/type-list.ts'
import { check } from '../support/property.ts'
import { fixture, ORDINARY } from './files.ts'

const UNKNOWN = 'application/octet-stream'

const passes = (checking) =>
  checking.then(
    () => true,
    (error) => (error.reason === 'wrong-type' ? false : Promise.reject(error)),
  )

test.each([
  [['image/*'], 'a.jpg', '', true],
  [['image/*'], 'a', undefined, true],
  [['image/*'], 'a.heic', UNKNOWN, true],
  [['.csv'], 'a.csv', 'application/vnd.ms-excel', true],
  [['audio/*'], 'a.webm', 'video/webm;codecs=vp8,opus', true],
  [['image/jpeg'], 'IMG_1.HEIC', 'image/heic', true],
  [['.ai'], 'a.ai', 'application/pdf', true],
  [['image/jpeg'], 'a.php.jpg', 'image/jpeg', false],
  [['text/csv'], 'a.cmd', 'text/csv', false],
  [['image/*'], 'a', 'application/pdf', false],
  [['image/*'], 'a.pdf', '', false],
  [['image/*'], 'a.svg', 'image/svg+xml', false],
  [['image/*'], 'a.png', 'image/png,text/html', false],
  [['.csv'], 'a.exe', UNKNOWN, false],
])('before any byte, %j takes %s declared %j: %s', async (items, key, contentType, expected) => {
  expect(await passes(checkLabels(new TypeList(items), { key, contentType }))).toBe(expected)
})

test.each([
  ['a.exe', undefined, false],
  ['image.php', '', true],
  ['image.php', 'attachment; filename=a.jpg', true],
  ['a.jpg', 'attachment; filename="a.exe"', false],
  ['a.jpg', "inline; filename=a.jpg; filename*=UTF-8''a%2Ehta", false],
  ['a.jpg', 'attachment; filename=my file.exe', false],
])('%s with the disposition %j passes: %s', async (filename, contentDisposition, expected) => {
  const labels = { key: 'a', filename, contentDisposition }
  expect(await passes(checkLabels(new TypeList(['.jpg']), labels))).toBe(expected)
})

test('the check before any byte refuses nothing that the whole check passes', async () => {
  const files = ORDINARY.filter(({ file }) => file !== 'large.xlsx')
  const anyType = fc.constantFrom(UNKNOWN, 'text/html', ...files.flatMap(({ types }) => types))
  const anyExtension = fc.constantFrom('', '.com', ...files.flatMap((file) => file.extensions))
  const uploads = fc.constantFrom(...files).chain(({ file, type, types, extensions }) => {
    const ownItem = fc.constantFrom(type.replace(/\/.*/, '/*'), ...types, ...extensions)
    return fc.record({
      file: fc.constant(file),
      items: fc.tuple(ownItem, anyType),
      contentType: fc.oneof(
        fc.constantFrom(undefined, UNKNOWN),
        fc.constantFrom(...types),
        anyType,
      ),
      extension: fc.oneof(fc.constantFrom(...extensions), anyExtension),
    })
  })
  let passed = 0
  await check(
    1000,
    fc.asyncProperty(uploads, async ({ file, items, contentType, extension }) => {
      const list = new TypeList(items)
      const labels = { key: `a${extension}`, filename: file, contentType }
      const sample = new Sample()
      sample.write(fixture(file))
      sample.end()
      if (!(await passes(checkFileType(list, labels, sample)))) return
      passed++
      await checkLabels(list, labels)
    }),
  )
  expect(passed).toBeGreaterThan(250)
})

test.each([
  ['a.png', 'b.txt', 'text/x-mine; a=1', 'text/x-mine; a=1'],
  ['a.PNG', 'b.txt', '', 'image/png'],
  ['me@example.com', 'b.ogg', UNKNOWN, 'audio/ogg'],
  ['a', 'b', undefined, UNKNOWN],
  ...['a.html', 'a.svg', 'a.xml', 'a.js', 'a.mht'].map((key) => [key, 'b.png', '', UNKNOWN]),
])('with no list, %s from %s, declared %j, gets %s', (key, filename, contentType, expected) => {
  expect(guessType({ key, filename, contentType })).toBe(expected)
})
