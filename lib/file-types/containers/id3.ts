import type { Parser } from './container.js'

export const TAGGED_FORMATS = ['audio/mpeg', 'audio/flac', 'audio/aac']

/** Skips ID3 tags, which may hold a large picture, to the sound behind them. */
export function* readTagged(): Parser {
  for (let offset = 0; ;) {
    const bytes = yield [offset, 4096]
    // Some taggers pad beyond the size that they state.
    const padding = bytes.findIndex((byte) => byte !== 0)
    if (bytes.length === 0) return []
    if (padding !== 0) offset += padding < 0 ? bytes.length : padding
    else if (bytes.toString('latin1', 0, 3) === 'ID3') offset += tagSize(bytes)
    else return soundFormats(bytes)
  }
}

function tagSize(header: Buffer): number {
  const footer = header.readUInt8(5) & 0x10 ? 10 : 0
  return 10 + footer + header.subarray(6, 10).reduce((size, byte) => size * 128 + (byte & 127), 0)
}

function soundFormats(bytes: Buffer): string[] {
  if (bytes.toString('latin1', 0, 4) === 'fLaC') return ['audio/flac']
  const sync = bytes.readUInt16BE(0)
  if ((sync & 0xfff6) === 0xfff0) return ['audio/aac']
  return (sync & 0xffe0) === 0xffe0 ? ['audio/mpeg'] : []
}
