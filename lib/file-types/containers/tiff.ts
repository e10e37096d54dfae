import type { Parser } from './container.js'

const IMAGE_WIDTH = 256
const ENTRY_BYTES = 12

/** Four bytes prove little, so find the picture's width in the directory, which may come last. */
export function* readTiff(): Parser {
  const header = yield [0, 8]
  const order = header.toString('latin1', 0, 2) === 'II' ? 'readUIntLE' : 'readUIntBE'
  const directory = yield [header[order](4, 4), 2 + 8 * ENTRY_BYTES]
  // Tags are sorted, and few come before this one.
  for (let i = 0; i < Math.min(directory[order](0, 2), 8); i++) {
    if (directory[order](2 + i * ENTRY_BYTES, 2) === IMAGE_WIDTH) return ['image/tiff']
  }
  return []
}
