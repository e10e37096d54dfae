import { expect, test } from 'vitest'
import { bytesOf } from '../support/multipart.ts'
import { route } from '../support/route.ts'
import { fixture, ORDINARY, tagged, uploaderFor, XLSX } from './files.ts'

const UNKNOWN = 'application/octet-stream'
const page = '<!DOCTYPE html><script>alert(1)</script>'

const ACTIVE = {
  page,
  'page behind a mark': `\ufeff \n${page}`,
  'page in UTF-16': Buffer.from(`\ufeff${page}`, 'utf16le'),
  'page in unmarked UTF-16': Buffer.from(`${page}\n`, 'utf16le'),
  'page behind a NUL': `\0${page}\n`,
  'page with a NUL before each line end': `${page}\0\n \0\n`,
  'page behind a comment': `<!-- a --><html>`,
  'page with a PDF header later': `<html>\n%PDF-1.7\n`,
  'page behind a mark and a magic number': `\ufeffGIF89a${page}\0`,
  'page behind a TIFF header': `II*\0\xff\x7f\0\0${page}`,
  'page behind an ID3 tag': `ID3\x03\0\0\0\0\0\0${page}`,
  XHTML: '<?xml version="1.0"?><html xmlns="http://www.w3.org/1999/xhtml"/>',
  SVG: '<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg" onload="a()"/>',
  PHP: '<?php echo 1;',
  'shell script': '#!/bin/sh\necho 1\n',
  'Windows program': bytesOf('MZ\x90\0', Buffer.alloc(200)),
  'Linux program': bytesOf('\x7fELF\x02\x01', Buffer.alloc(200)),
}
const EXTENSIONS = '.gif .tif .mp3 .mp4 .pdf .doc .xlsx .csv .md .json .xml'.split(' ')

test.each(Object.keys(ACTIVE))('a %s gets in under no other name', async (name) => {
  const typeOf = (extension) =>
    ORDINARY.find(({ extensions }) => extensions.includes(extension))?.type ?? 'application/xml'
  for (const list of [EXTENSIONS, EXTENSIONS.map(typeOf)]) {
    const upload = await uploaderFor(list)
    for (const extension of EXTENSIONS) {
      for (const type of [typeOf(extension), UNKNOWN]) {
        expect(await upload(ACTIVE[name], `a${extension}`, type), extension).toBe('refused')
      }
    }
  }
})

test.each(['image/*', 'image/jpg', 'application/x-zip-compressed', 'audio/webm'])(
  'declaring %s as the list spells it gets no page in',
  async (item) => {
    const upload = await uploaderFor([item])
    expect(await upload(page, 'a', item)).toBe('refused')
  },
)

test('a declared wildcard is never stored', async () => {
  const upload = await uploaderFor(['image/*'])
  expect(await upload(fixture('photo.jpg'), 'a', 'image/*')).toBe('image/jpeg')
})

test.each([
  ['a.exe', 'refused'],
  ['a.jpg.HTA', 'refused'],
  ['a.html. ', 'refused'],
  ['a;b.cmd', 'refused'],
  ['vue.js.jpg', 'image/jpeg'],
  ['Why Node.js rocks', 'image/jpeg'],
  ['example.com', 'image/jpeg'],
])('with a fixed key, the download name %j gives %s', async (name, outcome) => {
  const app = await route({ allowedTypes: ['.jpg'], authorizeUpload: () => ({ key: 'avatar' }) })
  const file = { name, type: 'image/jpeg' }
  const { error, json } = (await app.ask(file)).error
    ? await app.ask(file)
    : await app.upload(file, fixture('photo.jpg'))
  expect(error?.Reason === 'wrong-type' ? 'refused' : json.contentType).toBe(outcome)
})

test('a listed page or SVG picture needs no declared type, but is not taken for the other', async () => {
  const upload = await uploaderFor(['text/html', 'image/svg+xml'])
  expect(await upload(page, 'a.html')).toBe('text/html')
  expect(await upload(ACTIVE.SVG, 'a.svg')).toBe('image/svg+xml')
  expect(await upload(page, 'a.svg')).toBe('refused')
  expect(await upload(ACTIVE.SVG, 'a.html')).toBe('refused')
  expect(await upload(page, 'a.shtml')).toBe('refused')
})

test.each([
  ...['a.php', 'a.php.jpg', 'a.PHP5', 'a.phtml', 'a.php.', 'a.php/', 'a.asp;.jpg', 'a.php%00.jpg'],
  ...['a.jsp', 'a.cgi', 'a.py', 'a.shtml', '.htaccess', 'a/.user.ini', 'a/web.config', 'a.aspx'],
  ...['a.html', 'a.html.', 'a.html ', 'a.html.zzz', 'a.svg', 'a.xml', 'a.js', 'a.hta'],
  ...['a.exe', 'a.dll', 'a.ps1', 'me@example.pl', 'me@example.sh', 'me@example.com.pdf'],
])('no file may have the key %j', async (key) => {
  const upload = await uploaderFor(['image/*', 'text/plain'])
  expect(await upload(fixture('photo.jpg'), key, 'image/jpg')).toBe('refused')
  expect(await upload(fixture('photo.jpg'), key, 'image/jpeg')).toBe('refused')
  expect(await upload('hello', key, 'text/plain')).toBe('refused')
  expect(await upload('hello', key, UNKNOWN, 'a.txt')).toBe('refused')
})

test('a name that only looks like a server file passes', async () => {
  const upload = await uploaderFor(['image/*'])
  expect(await upload(fixture('photo.jpg'), 'index.php notes.jpg', 'image/jpeg')).toBe('image/jpeg')
  expect(await upload(fixture('photo.jpg'), 'sorted.asc.jpg', UNKNOWN)).toBe('image/jpeg')
})

test("a recorder's H.264 passes as WebM, but no other Matroska file does", async () => {
  const upload = await uploaderFor(['video/webm'])
  const recording = fixture('recorded-h264.webm')
  expect(await upload(recording, 'a.webm', 'video/webm;codecs=h264,opus')).toBe('video/webm')
  expect(await upload(recording, 'a.webm', 'video/x-matroska;codecs=avc1,opus')).toBe('video/webm')
  expect(await upload(fixture('clip.mkv'), 'a.mkv', 'video/x-matroska')).toBe('refused')
})

test.each([
  'text/html',
  'image/jpg,text/html',
  'image/jpg;codecs=a,b,text/html',
  'image/jpg;x="1,text/html',
  'application/octet-stream, image/svg+xml',
  'application/x-php',
  'application/pdf',
])('a picture declared as %s is refused', async (declared) => {
  const upload = await uploaderFor(['image/*'])
  expect(await upload(fixture('photo.jpg'), 'a.jpg', declared)).toBe('refused')
})

test.each([
  [['audio/*'], 'sound-first.webm', 'a.weba', 'audio/webm'],
  [['audio/*'], 'sound-first.mp4', 'a.m4a', 'audio/mp4'],
  [['audio/*'], 'sound-first.ogv', 'a.ogg', UNKNOWN],
  [['audio/*'], 'sound-first.wmv', 'a.wma', 'audio/x-ms-wma'],
  [['video/*'], 'voice.webm', 'a.webm', 'audio/webm'],
  [['.mp3'], 'tagged.flac', 'a.mp3', 'audio/mpeg'],
  [['.doc'], 'table.xls', 'a.doc', 'application/msword'],
  [['.docx'], 'large.xlsx', 'a.docx', UNKNOWN],
  [[XLSX], 'table.xls', 'a.xlsx', XLSX],
  [['image/apng'], 'picture.png', 'a.png', 'image/png'],
  [['audio/mpeg'], 'tagged.flac', 'a.mp3', 'audio/mpeg'],
  [['audio/*'], 'sound-first.ogv', 'a.ogg', 'audio/ogg'],
  [['.apk'], 'archive.zip', 'a.apk', UNKNOWN],
  [['.apk'], 'library.jar', 'a.apk', UNKNOWN],
  [['.ps'], 'art.ai', 'a.ps', 'application/postscript'],
  [['.dcm'], 'scan.tif', 'a.dcm', 'application/dicom'],
  [['.ttf'], 'letters.otf', 'a.otf', 'font/otf'],
  [['.xls'], 'script.cmd', 'a.xls', 'application/vnd.ms-excel'],
  [['.doc'], 'excel-2.xls', 'a.doc', 'application/msword'],
  [['application/msword'], 'picture.tga', 'a.doc', 'application/msword'],
  [['video/*'], 'sound.3gp', 'a.3ga', UNKNOWN],
  [['application/xml'], 'drawing.svg', 'a.xml', 'application/xml'],
  [['text/plain'], 'photo.jpg', 'a.txt', 'text/plain'],
  [['.txt'], 'art.ai', 'a.txt', 'text/plain'],
  [['image/jpeg'], 'picture.png', 'a.jpg', 'image/jpeg'],
  [['text/csv'], 'picture.tga', 'a.csv', 'text/csv'],
  [['.csv'], 'picture.tga', 'a.csv', 'text/csv'],
  [['text/*'], 'note.txt', 'a.txt', UNKNOWN],
])('%j refuses %s as %s', async (allowedTypes, file, key, declared) => {
  const upload = await uploaderFor(allowedTypes)
  expect(await upload(fixture(file), key, declared)).toBe('refused')
})

test.each([
  ['audio/*', 'page.html'],
  ['audio/*', 'large.xlsx'],
  ['audio/*', 'sound-first.mp4'],
  ['audio/*', 'sound-first.ogv'],
  ['audio/*', 'sound-first.webm'],
  ['audio/mpeg', 'sound.flac'],
])('%s refuses %s behind a large tag', async (item, file) => {
  const upload = await uploaderFor([item])
  for (const size of [40_000, 400_000]) {
    expect(await upload(tagged(size, fixture(file)), 'a.mp3', 'audio/mpeg')).toBe('refused')
  }
})

test.each(['Windows program', 'Linux program'])('a %s is no plain text', async (name) => {
  const upload = await uploaderFor(['text/plain'])
  expect(await upload(ACTIVE[name], 'a.txt', 'text/plain')).toBe('refused')
})

test('an installer is no Word document, even with a stream of that name', async () => {
  const installer = Buffer.from(fixture('note.doc'))
  const root = (installer.readUInt32LE(48) + 1) * 512
  const upload = await uploaderFor(['.doc'])
  installer.fill(0, root + 80, root + 96)
  expect(await upload(installer, 'a.doc')).toBe('application/msword')
  installer.write('84100c0000000000c000000000000046', root + 80, 'hex')
  expect(await upload(installer, 'a.doc')).toBe('refused')
})

test("a recorder's H.264 is refused where WebM is not allowed", async () => {
  const upload = await uploaderFor(['video/mp4'])
  expect(await upload(fixture('recorded-h264.webm'), 'a.webm', 'video/webm')).toBe('refused')
})

test('no second type comes in as part of a charset', async () => {
  const upload = await uploaderFor(['.csv'])
  expect(await upload('a,b', 'a.csv', 'application/csv; charset=utf-8,a/b')).toBe('text/csv')
})
