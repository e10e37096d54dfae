import { readFileSync } from 'node:fs'
import { endpoint, signAnything } from '../support/endpoint.ts'
import { bytesOf } from '../support/multipart.ts'
import { spiedStore } from '../support/spies.ts'

export const fixture = (name) => readFileSync(new URL(`../fixtures/files/${name}`, import.meta.url))

const OFFICE = 'application/vnd.openxmlformats-officedocument'
const DOCX = `${OFFICE}.wordprocessingml.document`
export const XLSX = `${OFFICE}.spreadsheetml.sheet`
const PPTX = `${OFFICE}.presentationml.presentation`

/** The files of one format, its type, and the other types and extensions that clients give it. */
export const ORDINARY = [
  ['photo.jpg', 'image/jpeg', 'image/jpg image/pjpeg .JPEG .jfif .jpe .pjp'],
  ['picture.png animated.png', 'image/png', 'image/x-png'],
  ['picture.gif', 'image/gif', ''],
  ['picture.webp', 'image/webp', ''],
  ['picture.avif', 'image/avif', ''],
  ['picture.bmp', 'image/bmp', 'image/x-ms-bmp .dib'],
  ['picture.ico', 'image/x-icon', 'image/vnd.microsoft.icon'],
  ['picture.psd', 'image/vnd.adobe.photoshop', 'application/x-photoshop image/psd'],
  ['picture.jp2', 'image/jp2', ''],
  ['photo.heic', 'image/heic', 'image/heif .HEIC .heif'],
  ['scan.tif', 'image/tiff', 'image/tif .tiff'],
  ['clip.mp4 clip.m4v sound-first.mp4', 'video/mp4', 'video/x-m4v application/mp4'],
  ['recorded.mp4', 'video/mp4', 'video/mp4;codecs=vp9,opus'],
  ['clip.webm sound-first.webm recorded.webm', 'video/webm', 'video/webm;codecs=vp8,opus'],
  ['clip.mkv', 'video/matroska', 'video/x-matroska'],
  ['recorded-h264.webm', 'video/matroska', 'video/x-matroska;codecs=avc1,opus video/webm .mkv'],
  ['clip.mov', 'video/quicktime', '.MOV .qt'],
  ['clip.3gp', 'video/3gpp', '.3gpp'],
  ['clip.avi', 'video/vnd.avi', 'video/avi video/x-msvideo video/msvideo'],
  ['clip.wmv sound-first.wmv', 'video/x-ms-wmv', 'video/x-ms-asf .asf'],
  ['sound-first.ogv', 'video/ogg', 'application/ogg .ogg'],
  ['clip.mpg clip.vob', 'video/mpeg', 'video/mpg .mpeg'],
  ['clip.ts clip.m2ts', 'video/mp2t', 'video/vnd.dlna.mpeg-tts .mts'],
  ['clip.flv', 'video/x-flv', ''],
  ['voice.mp3', 'audio/mpeg', 'audio/mp3 audio/x-mp3'],
  ['voice.m4a sound.mp4', 'audio/mp4', 'audio/x-m4a audio/m4a video/mp4 .m4a .mp4'],
  ['recorded-sound.mp4', 'audio/mp4', 'audio/mp4;codecs=opus .m4a'],
  ['voice.webm recorded-sound.webm', 'audio/webm', 'audio/webm;codecs=opus video/webm .weba'],
  ['sound.mka', 'audio/matroska', 'audio/x-matroska'],
  ['sound.3gp', 'audio/3gpp', 'video/3gpp .3ga'],
  ['sound.3g2', 'audio/3gpp2', 'video/3gpp2'],
  ['voice.ogg sound.oga sound.opus', 'audio/ogg', 'video/ogg application/ogg audio/opus'],
  ['sound.wma', 'audio/x-ms-wma', 'video/x-ms-asf .asf'],
  ['voice.wav', 'audio/wav', 'audio/x-wav audio/wave audio/vnd.wave'],
  ['sound.flac tagged.flac', 'audio/flac', 'audio/x-flac'],
  ['sound.aac tagged.aac', 'audio/aac', 'audio/x-aac audio/vnd.dlna.adts'],
  ['sound.aiff', 'audio/aiff', 'audio/x-aiff .aif'],
  ['sound.ac3', 'audio/vnd.dolby.dd-raw', 'audio/ac3'],
  ['late-header.pdf', 'application/pdf', 'application/x-pdf .PDF'],
  ['note.doc', 'application/msword', 'application/vnd.ms-word'],
  [
    'table.xls export.xls excel-2.xls excel-4.xls bare-stream.xls',
    'application/vnd.ms-excel',
    'application/x-msexcel',
  ],
  ['note.docx', DOCX, 'application/zip application/wps-office.docx'],
  ['table.xlsx large.xlsx', XLSX, 'application/vnd.ms-excel'],
  ['slides.pptx', PPTX, ''],
  ['note.odt', 'application/vnd.oasis.opendocument.text', ''],
  ['table.ods', 'application/vnd.oasis.opendocument.spreadsheet', ''],
  ['note.rtf', 'application/rtf', 'text/rtf application/msword'],
  ['archive.zip', 'application/zip', 'application/x-zip-compressed'],
  ['archive.tar.gz', 'application/gzip', 'application/x-gzip application/x-compressed .tgz'],
  ['archive.tar', 'application/x-tar', ''],
  ['signed.apk resources.apk', 'application/vnd.android.package-archive', 'application/zip'],
  ['scan.dcm photo.dcm', 'application/dicom', ''],
  ['bare.ps', 'application/postscript', ''],
  ['letters.ttf', 'font/ttf', 'application/x-font-ttf application/x-font-truetype font/sfnt .otf'],
  [
    'letters.otf',
    'font/otf',
    'application/vnd.ms-opentype application/font-sfnt application/vnd.oasis.opendocument.formula-template .ttf',
  ],
  ['letters.ttc', 'font/collection', 'application/x-font-ttc font/ttf'],
  ['letters.woff', 'font/woff', 'application/font-woff application/x-font-woff'],
  ['letters.woff2', 'font/woff2', 'application/font-woff2'],
  ['card.vcf', 'text/vcard', 'text/x-vcard text/directory'],
  ['event.ics', 'text/calendar', ''],
  [
    'table.csv marked.csv unmarked.csv',
    'text/csv',
    'application/vnd.ms-excel application/csv text/plain',
  ],
  ['table.tsv', 'text/tab-separated-values', 'text/tsv text/plain'],
  ['note.txt', 'text/plain', '.log'],
  ['note.md', 'text/markdown', 'text/x-markdown text/plain'],
  ['paper.tex', 'application/x-tex', 'text/x-tex'],
  ['data.json', 'application/json', 'text/json text/plain'],
  ['drawing.svg', 'image/svg+xml', 'text/xml'],
  ['picture.tga', 'image/x-tga', 'image/targa'],
].flatMap(([files, type, others]) =>
  files.split(' ').map((file) => {
    const names = others.split(' ')
    const extension = file.slice(file.lastIndexOf('.'))
    return {
      file,
      type,
      types: [type, ...names.filter((name) => name.includes('/'))],
      extensions: [extension, ...names.filter((name) => name.startsWith('.'))],
    }
  }),
)

/** `content` behind an ID3 tag of `size` bytes. */
export function tagged(size, ...content) {
  const sizeBytes = [21, 14, 7, 0].map((shift) => (size >> shift) & 127)
  return bytesOf('ID3\x03\0\0', Buffer.from(sizeBytes), Buffer.alloc(size), ...content)
}

export const formFor = (key, declared) => ({
  ...signAnything(declared ? { 'Content-Type': declared } : {}),
  key,
})

/** An endpoint with this list, as a function that uploads and gives the stored type or 'refused'. */
export async function uploaderFor(allowedTypes, store = spiedStore()) {
  const app = await endpoint({ store, allowedTypes })
  return async (content, key, declared, filename = 'blob') => {
    const { error } = await app.post(formFor(key, declared), content, { filename })
    if (!error) return (await app.head(key)).contentType
    return error.Reason === 'wrong-type' ? 'refused' : error
  }
}
