import { randomBytes } from 'node:crypto'
import sharp from 'sharp'

/** The directory of GPS tags, as a little-endian EXIF block points to it. */
const GPS_POINTER = Buffer.from([0x25, 0x88])

/** A JPEG as a phone takes it: on its side, with its position. Noise keeps it large, and unique. */
export function photo() {
  const raw = { width: 300, height: 200, channels: 3 }
  return sharp(randomBytes(300 * 200 * 3), { raw })
    .withMetadata({ orientation: 6 })
    .withExifMerge({ IFD3: { GPSLatitudeRef: 'N', GPSLatitude: '51/1 30/1 3230/100' } })
    .jpeg()
    .toBuffer()
}

/** It begins as a JPEG does, so only a decoder can tell. */
export const damaged = (jpeg) => jpeg.subarray(0, jpeg.length >> 1)

export async function describePicture(bytes) {
  const { format, width, height, exif } = await sharp(bytes).metadata()
  return { format, width, height, hasExif: !!exif, hasGps: !!exif?.includes(GPS_POINTER) }
}
