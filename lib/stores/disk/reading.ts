import { DEFAULT_CONTENT_TYPE, type ObjectInfo } from '../../protocol/object.js'
import { describeObject } from '../store.js'
import type { Place } from './layout.js'
import { hashFile, openFile, stampAt, stampOf, type OpenFile } from './records.js'
import type { Volume } from './volume.js'

/** Opens a key's file together with the metadata of those very bytes. The caller closes it. */
export async function openObject(
  volume: Volume,
  bucket: string,
  key: string,
): Promise<(OpenFile & { object: ObjectInfo }) | undefined> {
  const place = volume.layout.place(bucket, key)
  await volume.openForReading()
  for (;;) {
    if (await volume.merges(place)) return undefined
    const file = await openFile(place.path)
    if (!file) return undefined
    let object
    try {
      object = await identify(volume, place, file, { bucket, key })
    } finally {
      if (!object) await file.handle.close()
    }
    if (object) return { ...file, object: { ...object, bucket, key, path: place.path } }
  }
}

/** Undefined when the file was replaced after it was opened, and its record removed. */
async function identify(
  { records }: Volume,
  place: Place,
  file: OpenFile,
  name: { bucket: string; key: string },
): Promise<ObjectInfo | undefined> {
  const { stats } = file
  const isCurrent = async (): Promise<boolean> => (await stampAt(place.path)) === stampOf(stats)
  const own = await records.byStamp(place.id, stats)
  if (own || !(await isCurrent())) return own

  const md5 = await hashFile(file)
  const copied = await records.byContent(place.id, stats, md5)
  // Another reader may have restamped the record in the meantime.
  const restamped = await records.byStamp(place.id, stats)
  if (restamped || !(await isCurrent())) return restamped
  if (copied) {
    if (!copied.pending) await records.restamp(copied, place.id, stats)
    return copied.object
  }
  // Another program put the file here, so nothing says that anyone may read it.
  const unknown = {
    ...name,
    contentType: DEFAULT_CONTENT_TYPE,
    metadata: {},
    tags: {},
    checksums: {},
  }
  const described = describeObject(unknown, { size: Number(stats.size), md5, checksums: {} })
  return { ...described, lastModified: new Date(Number(stats.mtimeMs)) }
}
