import type { BigIntStats } from 'node:fs'
import { DEFAULT_CONTENT_TYPE, type ObjectInfo } from '../../protocol/object/object.js'
import { REPLACED, retryWhileReplaced } from '../races.js'
import { describeObject, type ObjectName } from '../store.js'
import { hashFile } from './file-hash.js'
import { close } from './files.js'
import type { Location, Place } from './layout.js'
import { fileStatsAt, openFile, stampAt, stampOf, statsOf, type OpenFile } from './object-file.js'
import type { Volume } from './volume.js'

/** A retry is needed only if the key changes between two system calls. */
export const ATTEMPTS = 100

/** A key's file, as it was at one moment. */
interface KeyFile {
  readonly place: Place
  /** `place` itself, or its `unescaped`. */
  readonly location: Location
  readonly stats: BigIntStats
}

/** One write of a key. A file that was moved away and back has its old stamp, but a later date. */
export interface Version extends KeyFile {
  readonly lastModified: Date
  readonly hasRecord: boolean
}

/** A key's file, with the metadata of those very bytes. It may have expired. */
export interface FoundObject extends Version {
  readonly object: ObjectInfo
}

export async function findFile(place: Place): Promise<KeyFile | undefined> {
  for (const location of searchOrder(place)) {
    const stats = await fileStatsAt(location.path)
    if (stats) return { place, location, stats }
  }
  return undefined
}

/** Opens the file only if no record has its stamp. */
export async function findObject(
  volume: Volume,
  name: ObjectName,
): Promise<FoundObject | undefined> {
  const place = volume.layout.place(name.bucket, name.key)
  await volume.openForReading()
  const file = await findFile(place)
  if (!file) return undefined
  const object = await volume.records.byStamp(place.id, file.stats)
  if (object) return describe(file, name, object, true)
  const opened = await openObject(volume, name)
  if (opened) await close(opened.fd)
  return opened
}

/** The caller closes the file. */
export async function openObject(
  volume: Volume,
  name: ObjectName,
): Promise<(FoundObject & OpenFile) | undefined> {
  const place = volume.layout.place(name.bucket, name.key)
  await volume.openForReading()
  return retryWhileReplaced<(FoundObject & OpenFile) | undefined>(async () => {
    const file = await openKeyFile(place)
    if (!file) return undefined
    let found
    try {
      found = (await volume.records.byStamp(place.id, file.stats)) ?? (await identify(volume, file))
    } finally {
      if (typeof found !== 'object') await close(file.fd)
    }
    if (found === 'another key') return undefined
    if (found === REPLACED) return REPLACED
    const object = 'acl' in found ? found : describeForeign(name, file.stats, found.md5)
    return { ...describe(file, name, object, object === found), fd: file.fd }
  }, ATTEMPTS)
}

/** When a file that has no record was last modified. */
export function modifiedAt(stats: BigIntStats): Date {
  return new Date(Number(stats.mtimeMs))
}

function describe(
  { place, location, stats }: KeyFile,
  name: ObjectName,
  stored: ObjectInfo,
  hasRecord: boolean,
): FoundObject {
  const object = { ...stored, ...name, path: location.path }
  return { place, location, stats, object, lastModified: object.lastModified, hasRecord }
}

/** The escaped path comes twice, since a write makes that one and then removes the other. */
function searchOrder(place: Place): Location[] {
  return place.unescaped ? [place, place.unescaped, place] : [place]
}

async function openKeyFile(place: Place): Promise<(KeyFile & OpenFile) | undefined> {
  for (const location of searchOrder(place)) {
    const file = await openFile(location.path)
    if (file) return { place, location, ...file }
  }
  return undefined
}

/** For a file whose stamp no record has: it was copied here, or is another program's. */
async function identify(
  volume: Volume,
  file: KeyFile & OpenFile,
): Promise<ObjectInfo | { md5: string } | typeof REPLACED | 'another key'> {
  const { records } = volume
  const { place, location, stats } = file
  if (await wasReplaced(file)) return REPLACED

  const md5 = await hashFile(file)
  // The store never writes to an unescaped path, so a file there is no copy of one of its own.
  const copied = location === place ? await records.byContent(place.id, stats, md5) : undefined
  if (!copied && (await volume.collides(location))) return 'another key'
  // Another reader may have restamped the record in the meantime.
  const restamped = await records.byStamp(place.id, stats)
  if (restamped) return restamped
  if (await wasReplaced(file)) return REPLACED
  if (!copied) return { md5 }
  if (!copied.pending) {
    await records.restamp(copied, place.id, stats)
    // An overwrite at this moment looked for the record under its old name.
    if (await wasReplaced(file)) {
      await records
        .stale(place)
        .then((stale) => records.remove(stale))
        .catch(() => undefined)
    }
  }
  return copied.object
}

/** A file that another program is writing to has a new stamp too, but is still the same file. */
async function wasReplaced({ fd, stats, location }: KeyFile & OpenFile): Promise<boolean> {
  const stamp = stampOf(stats)
  return (await stampAt(location.path)) !== stamp && stampOf(statsOf(fd)) === stamp
}

/** Another program put the file here, so nothing says that anyone may read it. */
function describeForeign(name: ObjectName, stats: BigIntStats, md5: string): ObjectInfo {
  const object = {
    ...name,
    contentType: DEFAULT_CONTENT_TYPE,
    metadata: {},
    tags: {},
    checksums: {},
  }
  const described = describeObject(object, { size: Number(stats.size), md5, checksums: {} })
  return { ...described, lastModified: modifiedAt(stats) }
}
