import type { Parser } from './container.js'
import { readMatroska, readMp4, readOgg } from './tracks.js'

/** A tagger puts its tag before whatever is called an MP3. */
export const TAGGED_FORMATS = ['mpeg', 'flac', 'aac', 'wav', 'mp4', 'ogg', 'webm'].map(
  (name) => `audio/${name}`,
)

/** About as far as players look for the first frame. */
const MAX_JUNK_BYTES = 64 * 1024

/** Skips ID3 tags, which may hold a large picture, to the sound behind them. */
export function* readTagged(): Parser {
  for (let offset = 0; ;) {
    const bytes = yield [offset, 4096]
    if (bytes.length === 0) return []
    const start = bytes.toString('latin1', 0, 12)
    const tracks = trackParser(start)
    if (tracks) return yield* startingAt(offset, tracks)
    // Some taggers pad beyond the size that they state.
    const padding = bytes.findIndex((byte) => byte !== 0)
    if (padding !== 0) offset += padding < 0 ? bytes.length : padding
    else if (start.startsWith('ID3')) offset += tagSize(bytes)
    else {
      const format = soundFormat(start)
      if (format) return [format]
      return hasMp3Frames(yield [offset, MAX_JUNK_BYTES]) ? ['audio/mpeg'] : []
    }
  }
}

function tagSize(header: Buffer): number {
  const footer = header.readUInt8(5) & 0x10 ? 10 : 0
  return 10 + footer + header.subarray(6, 10).reduce((size, byte) => size * 128 + (byte & 127), 0)
}

function trackParser(start: string): Parser | undefined {
  if (start.startsWith('ftyp', 4)) return readMp4(['video/mp4', 'audio/mp4'])
  if (start.startsWith('OggS')) return readOgg(['video/ogg', 'audio/ogg'])
  if (start.startsWith('\x1aE\xdf\xa3')) return readMatroska(['video/webm', 'audio/webm'])
  return undefined
}

/** Runs a parser as if the file began at `start`. */
function* startingAt(start: number, parser: Parser): Parser {
  let step = parser.next()
  while (!step.done) {
    const [offset, length] = step.value
    step = parser.next(yield [start + offset, length])
  }
  return step.value
}

function soundFormat(start: string): string | undefined {
  if (start.startsWith('fLaC')) return 'audio/flac'
  if (/^RIFF[^]{4}WAVE/.test(start)) return 'audio/wav'
  if (/^\xff[\xf0\xf1\xf8\xf9]/.test(start)) return 'audio/aac'
  return /^\xff[\xe0-\xff]/.test(start) ? 'audio/mpeg' : undefined
}

/** Any data holds a frame's header by chance, but not four frames in a row. */
function hasMp3Frames(bytes: Buffer): boolean {
  const hasFrames = (offset: number, count: number): boolean => {
    const size = frameSize(bytes, offset)
    return size > 0 && (count === 1 || hasFrames(offset + size, count - 1))
  }
  return bytes.some((byte, offset) => byte === 0xff && hasFrames(offset, 4))
}

const MPEG_1_KBITS = [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320]
const MPEG_2_KBITS = [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160]
/** By the header's version: MPEG 2.5, none, 2 and 1. */
const SAMPLE_RATES = [[11025, 12000, 8000], [], [22050, 24000, 16000], [44100, 48000, 32000]]

/** 0 if no Layer III frame begins at `offset`. */
function frameSize(bytes: Buffer, offset: number): number {
  const header = offset + 3 <= bytes.length ? bytes.readUIntBE(offset, 3) : 0
  if ((header & 0xffe600) !== 0xffe200) return 0
  const version = (header >> 11) & 3
  const [samples, kbitRates] = version === 3 ? [1152, MPEG_1_KBITS] : [576, MPEG_2_KBITS]
  const kbits = kbitRates[(header >> 4) & 15]
  const sampleRate = SAMPLE_RATES[version]?.[(header >> 2) & 3]
  const padding = (header >> 1) & 1
  return kbits && sampleRate ? Math.floor((samples * kbits * 1000) / 8 / sampleRate) + padding : 0
}
