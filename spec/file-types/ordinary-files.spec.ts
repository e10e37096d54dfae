import { createHash } from 'node:crypto'
import { expect, test } from 'vitest'
import { bytesOf } from '../support/multipart.ts'
import { fixture, ORDINARY, tagged, uploaderFor } from './files.ts'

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
  ['unmarked UTF-16 in Japanese', utf16('履歴,名前\r\n一,丁\r\n').subarray(2)],
  ['unmarked big-endian UTF-16 in Russian', utf16('Имя;Год;Вес;Дом\r\n').subarray(2).swap16()],
  ['a NUL for an empty field', '1,\0,a\r\n2,b,\0\r\n'],
  ['NULs at the end', `a,b\n${'\0'.repeat(500)}`],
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

const noise = (size) => createHash('shake256', { outputLength: size }).digest()

test.each([
  ['the NULs that a crash leaves', `started\n${'\0'.repeat(900)}started\n`],
  ['the hole that log rotation leaves', `${'\0'.repeat(9000)}started\n`],
  ['NULs for line ends', './a\0./b\0'],
  ["a chat's control codes", '\x02a\x0f \x034b\x0f \x1dc\x1f\x16\n'],
  ['unmarked UTF-16', utf16('履歴一丁').subarray(2)],
  ['bytes of no known format', noise(5000)],
])('plain text may hold %s', async (_, content) => {
  for (const item of ['text/plain', '.txt']) {
    const upload = await uploaderFor([item])
    expect(await upload(content, 'a.log', 'text/plain'), item).toBe('text/plain')
  }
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
  [['video/*'], 'sound.3gp', 'a.3ga', 'video/3gpp'],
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
  expect(await upload(tagged(0, fixture('voice.wav')), 'a.wav')).toBe('audio/wav')
})

test.each([
  ['sound.flac', 'audio/flac'],
  ['sound.aac', 'audio/aac'],
  ['voice.wav', 'audio/wav'],
  ['voice.m4a', 'audio/mp4'],
  ['voice.ogg', 'audio/ogg'],
  ['voice.webm', 'audio/webm'],
])('%s passes behind a large tag, though it is called an MP3', async (file, type) => {
  const upload = await uploaderFor(['audio/*'])
  expect({
    early: await upload(tagged(40_000, fixture(file)), 'a.mp3', 'audio/mpeg'),
    late: await upload(tagged(400_000, fixture(file)), 'a.mp3', 'audio/mpeg'),
    named: await upload(tagged(400_000, fixture(file)), 'a', type),
  }).toEqual({ early: type, late: 'audio/mpeg', named: type })
})

const mp3 = fixture('voice.mp3')
const frames = mp3.subarray(mp3.indexOf(0xff))

test.each([
  ['zeros', bytesOf(Buffer.alloc(9000), frames)],
  ['spaces', bytesOf(' '.repeat(700), frames)],
  ['the rest of an old picture', bytesOf(noise(20_000), frames)],
  ['half a frame', frames.subarray(50)],
])('an MP3 may have %s after its tag', async (_, sound) => {
  for (const item of ['audio/mpeg', '.mp3', 'audio/*']) {
    const upload = await uploaderFor([item])
    for (const size of [100, 40_000, 400_000]) {
      expect(await upload(tagged(size, sound), 'a.mp3'), `${item}, ${size}`).toBe('audio/mpeg')
    }
  }
})

test.each([
  ['Windows 1', '9ba52100'],
  ['Windows 2', 'dba52d00'],
  ['DOS', '31be000000ab'],
  ['Macintosh 3', 'fe340000'],
  ['Macintosh 5', 'fe370023'],
])('the header of Word for %s shows a Word document', async (_, signature) => {
  const content = bytesOf(Buffer.from(signature, 'hex'), Buffer.alloc(380), 'Hello\r')
  for (const item of ['application/msword', '.doc']) {
    const upload = await uploaderFor([item])
    expect(await upload(content, 'a'), item).toBe('application/msword')
  }
})

test("a recorder's later chunk has no header, so it passes only as unknown bytes", async () => {
  const chunk = fixture('recorded-chunk.bin')
  const upload = await uploaderFor(['audio/webm', UNKNOWN])
  expect(await upload(chunk, 'a', 'audio/webm')).toBe('refused')
  expect(await upload(chunk, 'a', UNKNOWN)).toBe(UNKNOWN)
})

test('a vCard may be in lower case', async () => {
  const upload = await uploaderFor(['.vcf'])
  expect(await upload('begin:vcard\r\nfn:A\r\nend:vcard\r\n', 'a.vcf')).toBe('text/vcard')
})
