import type { Parser } from './container.js'

/** What a container is called with a picture in it, and with sound alone. */
export type MediaFormats = readonly [video: string, audio: string]

/** Walks the boxes of an MP4 or 3GP file to each track's handler. `moov` may come last. */
export function* readMp4([video, audio]: MediaFormats): Parser {
  let hasSound = false
  for (let offset = 0, end = Infinity; offset < end;) {
    const box = yield [offset, 20]
    if (box.length < 8) break
    const name = box.toString('latin1', 4, 8)
    const isLarge = box.readUInt32BE(0) === 1
    const size = isLarge ? Number(box.readBigUInt64BE(8)) : box.readUInt32BE(0)
    const handler = name === 'hdlr' ? box.toString('latin1', 16, 20) : undefined
    if (size < 8 || handler === 'vide') return [video]
    hasSound ||= handler === 'soun'
    if (name === 'moov') end = offset + size
    offset += ['moov', 'trak', 'mdia'].includes(name) ? (isLarge ? 16 : 8) : size
  }
  return [hasSound ? audio : video]
}

const SEGMENT = '18538067'
const TRACKS = '1654ae6b'
const TRACK_ENTRY = 'ae'
const TRACK_TYPE = '83'
const CLUSTER = '1f43b675'

/** Walks the elements of a WebM or Matroska file to each track's type. */
export function* readMatroska([video, audio]: MediaFormats): Parser {
  let hasSound = false
  for (let offset = 0, end = Infinity; offset < end;) {
    const element = yield [offset, 20]
    if (element.length < 2) break
    const idLength = numberLength(element, 0)
    const id = element.toString('hex', 0, idLength)
    const header = idLength + numberLength(element, idLength)
    const size = element
      .subarray(idLength, header)
      .reduce((sum, byte, i) => (i ? sum * 256 + byte : byte & (0xff >> (header - idLength))), 0)
    if (id === CLUSTER) break
    const trackType = id === TRACK_TYPE ? element[header + size - 1] : undefined
    if (trackType === 1) return [video]
    hasSound ||= trackType === 2
    if (id === TRACKS) end = offset + header + size
    offset += [SEGMENT, TRACKS, TRACK_ENTRY].includes(id) ? header : header + size
  }
  return [hasSound ? audio : video]
}

/** The zero bits that begin an EBML number count its further bytes. */
function numberLength(bytes: Buffer, offset: number): number {
  return Math.clz32(bytes[offset] ?? 0) - 23
}

/** Each stream of an Ogg file names its codec on a page of its own, and those pages come first. */
export function* readOgg([video, audio]: MediaFormats): Parser {
  let hasSound = false
  for (let offset = 0; ;) {
    const page = yield [offset, 300]
    if (page.length < 27 || !(page.readUInt8(5) & 2)) return hasSound ? [audio] : []
    const header = 27 + page.readUInt8(26)
    const codec = page.toString('latin1', header, header + 8)
    if (/^(?:.theora|.video|OVP80|BBCD)/.test(codec)) return [video]
    hasSound ||= /^(?:.vorbis|OpusHead|.FLAC|Speex)/.test(codec)
    offset += page.subarray(27, header).reduce((sum, length) => sum + length, header)
  }
}

const STREAM_PROPERTIES = '9107dcb7b7a9cf118ee600c00c205365'
const VIDEO_STREAM = 'c0ef19bc4d5bcf11a8fd00805f5c442b'
const AUDIO_STREAM = '409e69f84d5bcf11a8fd00805f5c442b'

/** Walks the header objects of a WMV or WMA file to each stream's type. */
export function* readAsf([video, audio]: MediaFormats): Parser {
  const count = (yield [0, 30]).readUInt32LE(24)
  let hasSound = false
  for (let i = 0, offset = 30; i < count; i++) {
    const object = yield [offset, 40]
    const isStream = object.toString('hex', 0, 16) === STREAM_PROPERTIES
    const streamType = isStream ? object.toString('hex', 24, 40) : undefined
    if (streamType === VIDEO_STREAM) return [video]
    hasSound ||= streamType === AUDIO_STREAM
    offset += Number(object.readBigUInt64LE(16))
  }
  return hasSound ? [audio] : []
}
