import { expect, test } from 'vitest'
import { fixture, ORDINARY, uploaderFor } from './files.ts'

const UNKNOWN = 'application/octet-stream'

test.each(JSON.parse(fixture('cases.json')))(
  '$allowedTypes with $file as $key, declared $declared, stores $stored',
  async ({ allowedTypes, file, key, declared, stored }) => {
    const upload = await uploaderFor(allowedTypes)
    const outcome = await upload(fixture(file), key, declared, key)
    expect(outcome.slice(0, stored?.length)).toBe(stored ?? 'refused')
  },
)

test.each(ORDINARY)(
  '$file passes under each of its names',
  async ({ file, type, types, extensions }) => {
    const content = fixture(file)
    const upload = await uploaderFor([type])
    const key = `a${extensions[0]}`
    for (const declared of types) {
      expect([type, declared]).toContain(await upload(content, key, declared))
    }
    for (const extension of extensions) {
      expect(await upload(content, `a${extension}`, UNKNOWN), extension).toBe(type)
    }
    expect(await upload(content, 'someone@example.com', undefined, key)).toBe(type)
  },
)

test.each([
  [['image/jpg'], 'photo.jpg', 'image/jpeg'],
  [['image/pjpeg', 'image/*'], 'photo.jpg', 'image/jpeg'],
  [['.JPG'], 'photo.jpg', 'image/jpeg'],
  [['image/heif'], 'photo.heic', 'image/heif'],
  [['image/*'], 'animated.png', 'image/png'],
  [['video/x-msvideo'], 'clip.avi', 'video/x-msvideo'],
  [['video/*'], 'clip.mpg', 'video/mpeg'],
  [['.webm'], 'voice.webm', 'audio/webm'],
  [['.webm'], 'clip.webm', 'video/webm'],
  [['audio/*', 'video/*'], 'sound.mp4', 'audio/mp4'],
  [['.tar.gz'], 'archive.tar.gz', 'application/gzip'],
  [['.doc', '.xls'], 'table.xls', 'application/vnd.ms-excel'],
  [['.txt', '.md'], 'note.md', 'text/markdown'],
])('%j stores %s as %s', async (allowedTypes, file, stored) => {
  const upload = await uploaderFor(allowedTypes)
  expect(await upload(fixture(file), file, UNKNOWN)).toBe(stored)
})

test('a format that only its name tells from a zip needs that name', async () => {
  const upload = await uploaderFor(['.kmz'])
  expect(await upload(fixture('archive.zip'), 'a.kmz')).toBe('application/vnd.google-earth.kmz')
  expect(await upload(fixture('archive.zip'), 'a')).toBe('refused')
})

test('a binary STL model needs no magic number, but a text one does', async () => {
  const upload = await uploaderFor(['.stl'])
  expect(await upload(Buffer.alloc(84), 'a.stl')).toBe('model/stl')
  expect(await upload('hello', 'a.stl')).toBe('refused')
})

const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le')

test.each([
  ['UTF-16', utf16('BMI\t履歴\r\n')],
  ['big-endian UTF-16', utf16('BMI\t履歴\r\n').swap16()],
  ['a code page', Buffer.from('Émile;3\r\n', 'latin1')],
  ['a mark before "ID3"', '\ufeffID3,name\n'],
  ['a mark before "MZ"', '\ufeffMZ,Mozambique\n'],
  ['an accent before the "free" of QuickTime', 'Éa,free\n'],
  ['the number that begins a cpio archive', '070707,a\n'],
  ['a Ctrl-Z at the end', 'a,b\r\n\x1a'],
  ['nothing', ''],
])('a CSV with %s is text', async (_, content) => {
  const upload = await uploaderFor(['.csv'])
  expect(await upload(content, 'a.csv', UNKNOWN)).toBe('text/csv')
})

test("text is named by the key's extension, or else by the filename's", async () => {
  const upload = await uploaderFor(['text/csv', 'text/plain'])
  expect(await upload('a,b', 'a.txt', undefined, 'b.csv')).toBe('text/plain')
  expect(await upload('a,b', 'a', undefined, 'b.csv')).toBe('text/csv')
  expect(await upload('a,b', 'a.json', undefined, 'b.csv')).toBe('refused')
  expect(await upload('a,b', 'a', undefined, 'b')).toBe('refused')
})

test("a text's declared charset is kept when its type is corrected", async () => {
  const upload = await uploaderFor(['text/csv'])
  const declared = 'application/csv; header=present; charset=windows-1252'
  expect(await upload('a,b', 'a.csv', declared)).toBe('text/csv; charset=windows-1252')
})

test.each([
  'me@example.org',
  'j.sh@example.net',
  'me@example.ai',
  'logos/example.com',
  'scan.123',
  'Next.js.jpg',
  'a.bin',
])('a picture may have the key %s', async (key) => {
  const upload = await uploaderFor(['image/*'])
  expect(await upload(fixture('photo.jpg'), key, UNKNOWN)).toBe('image/jpeg')
})

test.each([
  [['image/*'], 'picture.png', 'a.jpg', 'image/jpeg', 'image/jpeg'],
  [['image/*'], 'animated.png', 'a', undefined, 'image/apng'],
  [['video/*'], 'voice.webm', 'a.webm', 'video/webm;codecs=opus', 'video/webm;codecs=opus'],
  [['application/zip'], 'large.xlsx', 'a.zip', undefined, 'application/zip'],
  [['application/vnd.ms-excel'], 'table.csv', 'a.xls', 'application/vnd.ms-excel'],
])(
  'a literal match is stored as it is spelt: %j with %s as %s',
  async (allowedTypes, file, key, declared, stored = declared) => {
    const upload = await uploaderFor(allowedTypes)
    expect(await upload(fixture(file), key, declared)).toBe(stored)
  },
)
