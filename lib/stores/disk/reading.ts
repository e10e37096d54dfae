import { Readable } from 'node:stream'
import { DEFAULT_CONTENT_TYPE, type ObjectInfo } from '../../protocol/object/object.js'
import { describeObject, type ByteRange } from '../store.js'
import type { Place } from './layout.js'
import { hashFile, openFile, stampAt, stampOf, type OpenFile } from './object-file.js'
import type { Volume } from './volume.js'

/** Each one takes an overwrite between two system calls, unless the volume's stamps are unsteady. */
const ATTEMPTS = 100

type Name = Pick<ObjectInfo, 'bucket' | 'key'>

/** Opens a key's file together with the metadata of those very bytes. The caller closes it. */
export async function openObject(
  volume: Volume,
  name: Name,
): Promise<(OpenFile & { object: ObjectInfo }) | undefined> {
  const place = volume.layout.place(name.bucket, name.key)
  await volume.openForReading()
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const file = await openFile(place.path)
    if (!file) return undefined
    let found
    try {
      found = await identify(volume, place, file, name)
    } finally {
      if (typeof found !== 'object') await file.handle.close()
    }
    if (found === 'another key') return undefined
    if (found !== 'replaced') return { ...file, object: { ...found, ...name, path: place.path } }
  }
  throw new Error('diskStore: the file was replaced each time that it was opened')
}

/** Takes over the file. It gives no more than the size on record, whatever is appended since. */
export async function bodyOf({ handle, stats }: OpenFile, range?: ByteRange): Promise<Readable> {
  const { start, end } = range ?? { start: 0, end: Number(stats.size) - 1 }
  // Checked here, since a handle cannot be closed once `createReadStream` has thrown.
  if (Number.isSafeInteger(start) && Number.isSafeInteger(end) && start >= 0 && start <= end) {
    return handle.createReadStream({ start, end })
  }
  await handle.close()
  if (range) throw new RangeError('diskStore: the range is not valid')
  return Readable.from([], { objectMode: false })
}

async function identify(
  volume: Volume,
  place: Place,
  file: OpenFile,
  name: Name,
): Promise<ObjectInfo | 'replaced' | 'another key'> {
  const { records } = volume
  const { stats } = file
  const own = await records.byStamp(place.id, stats)
  if (own) return own
  if (await wasReplaced(file, place)) return 'replaced'

  const md5 = await hashFile(file)
  const copied = await records.byContent(place.id, stats, md5)
  if (!copied && (await volume.merges(place))) return 'another key'
  // Another reader may have restamped the record in the meantime.
  const restamped = await records.byStamp(place.id, stats)
  if (restamped) return restamped
  if (await wasReplaced(file, place)) return 'replaced'
  if (!copied) return describeForeign(name, file, md5)
  if (!copied.pending) {
    await records.restamp(copied, place.id, stats)
    // An overwrite at this moment looked for the record under its old name.
    if (await wasReplaced(file, place)) {
      await records
        .stale(place)
        .then((stale) => records.remove(stale))
        .catch(() => undefined)
    }
  }
  return copied.object
}

/** A file that another program is writing to has a new stamp too, but is still the same file. */
async function wasReplaced({ handle, stats }: OpenFile, { path }: Place): Promise<boolean> {
  const stamp = stampOf(stats)
  return (await stampAt(path)) !== stamp && stampOf(await handle.stat({ bigint: true })) === stamp
}

/** Another program put the file here, so nothing says that anyone may read it. */
function describeForeign(name: Name, { stats }: OpenFile, md5: string): ObjectInfo {
  const object = {
    ...name,
    contentType: DEFAULT_CONTENT_TYPE,
    metadata: {},
    tags: {},
    checksums: {},
  }
  const described = describeObject(object, { size: Number(stats.size), md5, checksums: {} })
  return { ...described, lastModified: new Date(Number(stats.mtimeMs)) }
}
