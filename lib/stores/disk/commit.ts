import { dirname } from 'node:path'
import { keyExists, S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { hasCode, link, NOT_THERE, rename, unlink, writeSmallFile } from './files.js'
import { makeFolder, removeEmptyFolders, removeEmptyTree, syncFolder, syncPath } from './folders.js'
import type { Place } from './layout.js'
import { stampAt, stampOf, statsAt } from './object-file.js'
import { newStagedName } from './staged-names.js'
import type { Volume } from './volume.js'

interface StagedFile {
  readonly place: Place
  readonly name: string
  readonly stamp: string
}

/** A delete may remove an empty folder just as an upload is about to use it. */
const ATTEMPTS = 32
const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'ENOSYS']
const CONFLICTS = ['ENOTDIR', 'EISDIR', 'EEXIST', 'ENOTEMPTY']

/** Writes the record, then gives the file its public name. That one step is the commit. */
export async function publish(
  volume: Volume,
  file: StagedFile,
  object: ObjectInfo,
  ifAbsent: boolean,
): Promise<void> {
  const { layout, records, durable } = volume
  const { place, name, stamp } = file
  try {
    await records.write(place.id, stamp, { object, staged: name }, durable)
    if (durable) {
      const folder = layout.recordFolder(place.id)
      await Promise.all([syncFolder(folder), syncFolder(dirname(folder))])
    }
    await moveIntoPlace(volume, file, ifAbsent)
  } catch (error) {
    volume.resetIfGone(error)
    await volume.sweeper.release(name, async () => {
      // The file stays published if only the sync after the commit failed.
      if ((await stampAt(place.path)) !== stamp)
        await records.remove([layout.record(place.id, stamp)])
    })
    await removeEmptyFolders(layout, place)
    throw error
  }
}

export async function remove(volume: Volume, place: Place): Promise<void> {
  await volume.openForReading()
  const stamp = await stampAt(place.path)
  // Another program may have removed the file and left its record.
  if (!stamp && (await volume.records.list(place.id)).found.length === 0) return
  // A disk that is too full to be prepared must still let files go.
  await volume.openForWriting().catch((error: unknown) => {
    if (!hasCode(error, 'ENOSPC', 'EDQUOT')) throw error
  })
  if (await volume.collides(place)) return
  await changing(volume, place, stamp, async () => {
    try {
      if (stamp) await unlink(place.path)
    } catch (error) {
      if (!hasCode(error, ...NOT_THERE, 'EISDIR')) throw error
    }
  })
  await removeEmptyFolders(volume.layout, place)
}

async function moveIntoPlace(volume: Volume, file: StagedFile, ifAbsent: boolean): Promise<void> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    try {
      // Where names fold, the folders come first: only then is their spelling settled.
      if (attempt > 1 || volume.mayIgnoreCase)
        await makeFolder(file.place.folder, volume.layout.directory)
      if (await tryCommit(volume, file, ifAbsent)) return
    } catch (error) {
      if (hasCode(error, 'ENOENT') && attempt < ATTEMPTS) continue
      if (hasCode(error, ...CONFLICTS)) await refuseCollision(volume, file.place)
      throw explain(error)
    }
  }
  throw folderConflict()
}

/** False when what had the name is gone, and it is worth another try. */
async function tryCommit(volume: Volume, file: StagedFile, ifAbsent: boolean): Promise<boolean> {
  const { place, name } = file
  const staged = volume.layout.staged(name)
  if (volume.mayIgnoreCase) await refuseCollision(volume, place)
  if (await linkIfAbsent(staged, place.path, ifAbsent)) {
    if (volume.durable) await syncPath(volume.layout, place)
    await volume.sweeper.release(name)
    return true
  }
  const present = await statsAt(place.path)
  await refuseCollision(volume, place)
  if (present?.isDirectory()) {
    await removeEmptyTree(place.path)
    return false
  }
  if (!ifAbsent) {
    await changing(volume, place, present && stampOf(present), () => rename(staged, place.path))
  } else if (present) throw keyExists()
  return !ifAbsent
}

/** False when something has the name already, or when a rename has to do instead. */
async function linkIfAbsent(staged: string, path: string, needed: boolean): Promise<boolean> {
  try {
    await link(staged, path)
    return true
  } catch (error) {
    if (hasCode(error, 'EEXIST') || (!needed && hasCode(error, ...NO_HARD_LINKS))) return false
    throw error
  }
}

/** Replaces or removes the file with this stamp. The marker tells a sweep to finish after a crash. */
async function changing(
  { layout, records, sweeper, durable }: Volume,
  place: Place,
  stamp: string | undefined,
  change: () => Promise<void>,
): Promise<void> {
  const marker = newStagedName(place.id)
  // It only saves space, which is no reason to refuse a delete on a full disk.
  await writeSmallFile(layout.staged(marker), '', false).catch(() => undefined)
  try {
    await change()
  } catch (error) {
    await sweeper.release(marker)
    throw error
  }
  // Found before the sync and removed after it, so that a power cut leaves no file without its record.
  const stale = records.stale(place, { stamp })
  await stale.catch(() => undefined)
  const synced = durable ? syncPath(layout, place) : undefined
  await sweeper.release(marker, async () => {
    await synced
    await records.remove(await stale)
  })
  await synced
}

async function refuseCollision(volume: Volume, place: Place): Promise<void> {
  if (!(await volume.collides(place))) return
  throw new S3Error('KeyConflict', {
    hint: 'This disk cannot tell the key from an existing one that differs in letter case or Unicode form.',
  })
}

function folderConflict(): S3Error {
  return new S3Error('KeyConflict', {
    hint: 'On disk a name cannot be both a file and a folder, as the keys "a" and "a/b" would need.',
  })
}

function explain(error: unknown): unknown {
  if (hasCode(error, ...CONFLICTS)) return folderConflict()
  if (!hasCode(error, 'ENAMETOOLONG')) return error
  return new S3Error('KeyTooLongError', {
    hint: "The key's path is too long for this file system.",
  })
}
