import { expect, test } from 'vitest'
import { bytesOf } from '../support/multipart.ts'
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
  ['control characters between its fields', 'a\x01b\x02c\n'],
  ['markup in its first cell', '<b>a</b>,1\n'],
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
  'Why Node.js rocks',
  'a.bin',
])('a picture may have the key %s', async (key) => {
  const upload = await uploaderFor(['image/*'])
  expect(await upload(fixture('photo.jpg'), key, UNKNOWN)).toBe('image/jpeg')
})

test.each([
  [['image/*'], 'picture.png', 'a.jpg', 'image/jpeg', 'image/png'],
  [['.png'], 'picture.png', 'a.webp', 'image/webp', 'image/png'],
  [['image/*'], 'photo.jpg', 'a.jpg', 'image/pjpeg', 'image/jpeg'],
  [['image/*'], 'animated.png', 'a', undefined, 'image/apng'],
  [['.webm'], 'clip.webm', 'a.webm', 'video/webm;codecs=vp8,opus'],
  [['video/*'], 'voice.webm', 'a.webm', 'video/webm;codecs=opus'],
  [['video/x-ms-asf'], 'sound.wma', 'a.asf', 'video/x-ms-asf', 'audio/x-ms-wma'],
  [['application/zip'], 'large.xlsx', 'a.zip', undefined, 'application/zip'],
  [['application/vnd.ms-excel'], 'table.csv', 'a.xls', 'application/vnd.ms-excel'],
  [['application/postscript'], 'art.ai', 'a.ai', 'application/postscript'],
  [['.ai'], 'art.ai', 'a.ai', 'application/pdf', 'application/illustrator'],
  [['.ai'], 'bare.ps', 'a.ai', undefined, 'application/postscript'],
  [['image/*'], 'scan.dcm', 'a.tif', 'image/tiff'],
  [['font/*'], 'letters.otf', 'a.ttf', 'font/ttf', 'font/otf'],
  [['.otf'], 'letters.ttf', 'a.otf', 'font/otf'],
  [['text/plain'], 'note.rtf', 'a.txt', 'text/plain'],
  [['.txt'], 'page.html', 'a.txt', 'text/plain'],
  [['.txt'], 'script.cmd', 'a.txt', UNKNOWN, 'text/plain'],
  [['.txt', '.html'], 'page.html', 'a.html', 'text/plain'],
  [['.cmd'], 'script.cmd', 'a.cmd', UNKNOWN, 'application/x-bat'],
  [['text/plain', '.py'], 'note.txt', 'a.py', 'text/plain'],
  [['text/x-ruby'], 'note.txt', 'a.rb', 'text/x-ruby'],
  [['application/x-mine'], 'picture.tga', 'a.mine', 'application/x-mine; v=2'],
  [[UNKNOWN], 'picture.tga', 'a.bin', UNKNOWN],
])(
  '%j takes %s as %s, declared %s',
  async (allowedTypes, file, key, declared, stored = declared) => {
    const upload = await uploaderFor(allowedTypes)
    expect(await upload(fixture(file), key, declared)).toBe(stored)
  },
)

test.each([
  ['a.doc', '<html><body><h1>Report</h1><p>Sales rose.</p></body></html>'],
  ['a.doc', 'MIME-Version: 1.0\r\nContent-Type: multipart/related; boundary=a\r\n'],
  ['a.xls', '<?xml version="1.0"?><?mso-application progid="Excel.Sheet"?><Workbook>'],
  ['a.xls', '<table><tr><td>3</td></tr></table>'],
])("a web app's export passes as %s: %j", async (key, content) => {
  const upload = await uploaderFor(['.doc', '.xls'])
  expect(await upload(content, key)).toMatch(key === 'a.doc' ? 'msword' : 'ms-excel')
})

test('an app passes though its manifest comes late', async () => {
  const upload = await uploaderFor(['.apk'])
  const app = bytesOf(fixture('archive.zip'), Buffer.alloc(300_000), fixture('resources.apk'))
  expect(await upload(app, 'a.apk')).toBe('application/vnd.android.package-archive')
  expect(await upload(app, 'a')).toBe('refused')
})

test('sound of any kind may stand behind an ID3 tag', async () => {
  const upload = await uploaderFor(['audio/*'])
  const tagged = bytesOf('ID3\x03\0\0\0\0\0\0', fixture('voice.wav'))
  expect(await upload(tagged, 'a.wav')).toBe('audio/wav')
})

test('a vCard may be in lower case', async () => {
  const upload = await uploaderFor(['.vcf'])
  expect(await upload('begin:vcard\r\nfn:A\r\nend:vcard\r\n', 'a.vcf')).toBe('text/vcard')
})
