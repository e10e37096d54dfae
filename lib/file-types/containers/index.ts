import { COMPOUND_FORMATS, readCompoundFile } from './compound-file.js'
import { ParserRunner, type Container, type Parser } from './container.js'
import { readTagged, TAGGED_FORMATS } from './id3.js'
import { readTiff } from './tiff.js'
import { readAsf, readMatroska, readMp4, readOgg, type MediaFormats } from './tracks.js'
import { officeCandidates, OfficeZipReader } from './zip.js'

function parsed(formats: readonly string[], parse: () => Parser): Container {
  return { formats, read: () => new ParserRunner(parse()) }
}

function media(formats: MediaFormats, parse: (formats: MediaFormats) => Parser): Container {
  return parsed(formats, () => parse(formats))
}

/** By their first bytes in hex, since `file-type` may give up on these, or guess. */
const BY_SIGNATURE: readonly (readonly [RegExp, Container])[] = [
  [/^4944330[234]/, parsed(TAGGED_FORMATS, readTagged)],
  [/^4f67675300/, media(['video/ogg', 'audio/ogg'], readOgg)],
  [/^3026b2758e66cf11/, media(['video/x-ms-wmv', 'audio/x-ms-wma'], readAsf)],
  [/^d0cf11e0a1b11ae1/, parsed(COMPOUND_FORMATS, readCompoundFile)],
]

/** `file-type` calls each of these by its first format. */
const BY_FORMAT = [
  media(['video/mp4', 'audio/mp4'], readMp4),
  media(['video/3gpp', 'audio/3gpp'], readMp4),
  media(['video/3gpp2', 'audio/3gpp2'], readMp4),
  media(['video/webm', 'audio/webm'], readMatroska),
  media(['video/matroska', 'audio/matroska'], readMatroska),
]

const TIFF = parsed(['image/tiff'], readTiff)

/** The formats that only a container's reader can show. */
export const CONTAINED_FORMATS: ReadonlySet<string> = new Set(
  [...BY_SIGNATURE.map(([, container]) => container), ...BY_FORMAT].flatMap((c) => c.formats),
)

/** The container that a file begins as, if its magic number leaves the format open. */
export function findContainer(sample: Buffer, format: string | undefined): Container | undefined {
  const signature = sample.toString('hex', 0, 8)
  if (format === undefined && /^(?:49492a00|4d4d002a)/.test(signature)) return TIFF
  // Behind a short ID3 tag, `file-type` finds more kinds of sound than our reader does.
  if (signature.startsWith('494433') && format && format !== 'audio/mpeg') return undefined
  if (format === 'application/zip') {
    const formats = officeCandidates(sample)
    return formats && { formats, read: () => new OfficeZipReader() }
  }
  return (
    BY_SIGNATURE.find(([pattern]) => pattern.test(signature))?.[1] ??
    BY_FORMAT.find(({ formats }) => formats[0] === format)
  )
}
