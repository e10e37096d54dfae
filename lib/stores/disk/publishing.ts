import { lstat, mkdir, readdir, rmdir } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { keyExists, S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object.js'
import { hasCode, ifPresent, link, rename, syncFolder, unlink, writeSmallFile } from './files.js'
import type { Place } from './layout.js'
import { stampAt } from './records.js'
import { newStagedName } from './sweep.js'
import type { Volume } from './volume.js'

export interface StagedFile {
  readonly place: Place
  readonly name: string
  readonly stamp: string
}

/** A delete may remove an empty folder just as an upload is about to use it. */
const FOLDER_ATTEMPTS = 5
const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'ENOSYS']

/** Writes the record, then gives the file its public name. That one step is the commit. */
export async function publish(
  volume: Volume,
  file: StagedFile,
  object: ObjectInfo,
  ifAbsent: boolean,
): Promise<void> {
  const { layout, records, durable } = volume
  const { place, name, stamp } = file
  const recordFolder = layout.recordFolder(place.id)
  try {
    await records.write(place.id, stamp, { object, staged: name }, durable)
    if (durable) await Promise.all([syncFolder(recordFolder), syncFolder(dirname(recordFolder))])
    await volume.refuseMerging(place)
    if (await inFolder(place, () => linkIfAbsent(volume, file, ifAbsent))) {
      await syncPath(volume, place)
      await unlink(layout.staged(name))
    } else {
      await replace(volume, file, ifAbsent)
    }
  } catch (error) {
    // Keeps the record if the file was published after all. What fails here is swept later.
    await abandon(volume, file).catch(() => undefined)
    throw explain(error)
  }
}

export async function remove(volume: Volume, place: Place): Promise<void> {
  if (await volume.merges(place)) return
  if ((await stampAt(place.path)) === undefined) return
  await volume.openForWriting()
  await changing(volume, place, () => ifPresent(unlink(place.path)))
  await removeEmptyFolders(volume, place)
}

/** False when something has the name already. */
async function linkIfAbsent(
  { layout }: Volume,
  file: StagedFile,
  needed: boolean,
): Promise<boolean> {
  try {
    await link(layout.staged(file.name), file.place.path)
    return true
  } catch (error) {
    if (hasCode(error, 'EEXIST') || (!needed && hasCode(error, ...NO_HARD_LINKS))) return false
    throw error
  }
}

async function replace(volume: Volume, file: StagedFile, ifAbsent: boolean): Promise<void> {
  const { place, name } = file
  const staged = volume.layout.staged(name)
  await volume.refuseMerging(place)
  const wasFolder = (await ifPresent(lstat(place.path)))?.isDirectory()
  if (wasFolder) await removeEmptyTree(place.path)
  if (!ifAbsent)
    return changing(volume, place, () => inFolder(place, () => rename(staged, place.path)))
  if (!wasFolder || !(await linkIfAbsent(volume, file, true))) throw keyExists()
  await syncPath(volume, place)
  await unlink(staged)
}

/** Makes a change that outdates a record. The marker tells a sweep to finish after a crash. */
async function changing(
  volume: Volume,
  place: Place,
  change: () => Promise<unknown>,
): Promise<void> {
  const marker = volume.layout.staged(newStagedName(place.id))
  await writeSmallFile(marker, '', false)
  try {
    await change()
    await syncPath(volume, place)
    // The change stands whether or not this works, and a stale record is never read.
    await volume.records.prune(place).catch(() => undefined)
  } finally {
    await unlink(marker).catch(() => undefined)
  }
}

/** Runs `work`, making the file's folders if it turns out to need them. */
async function inFolder<Value>(place: Place, work: () => Promise<Value>): Promise<Value> {
  for (let attempt = 1; ; attempt++) {
    try {
      if (attempt > 1) await mkdir(place.folder, { recursive: true })
      return await work()
    } catch (error) {
      if (!hasCode(error, 'ENOENT') || attempt === FOLDER_ATTEMPTS) throw error
    }
  }
}

/** Every folder on the way, since another upload may have made one and not yet synced it. */
async function syncPath({ layout, durable }: Volume, place: Place): Promise<void> {
  if (!durable) return
  const folders = [...layout.foldersOf(place), layout.directory]
  while (folders.length > 0) {
    await Promise.all(folders.splice(0, 8).map((folder) => ifPresent(syncFolder(folder))))
  }
}

async function abandon(volume: Volume, { place, name, stamp }: StagedFile): Promise<void> {
  await volume.records.removeUnlessCurrent(place, stamp)
  await ifPresent(unlink(volume.layout.staged(name)))
  await removeEmptyFolders(volume, place)
}

async function removeEmptyFolders({ layout }: Volume, place: Place): Promise<void> {
  try {
    // The bucket's own folder stays: someone may have set its permissions.
    for (const folder of layout.foldersOf(place).slice(0, -1)) await ifPresent(rmdir(folder))
  } catch {
    // The first folder that is still in use ends the climb.
  }
}

/** Folders that a crash left empty must not block a key. It stops at the first file. */
async function removeEmptyTree(folder: string): Promise<void> {
  const entries = (await ifPresent(readdir(folder, { withFileTypes: true }))) ?? []
  if (entries.some((entry) => !entry.isDirectory())) throw folderConflict()
  for (const { name } of entries) await removeEmptyTree(join(folder, name))
  await ifPresent(rmdir(folder))
}

function folderConflict(): S3Error {
  return new S3Error('KeyConflict', {
    hint: 'On disk a name cannot be both a file and a folder, as the keys "a" and "a/b" would need.',
  })
}

function explain(error: unknown): unknown {
  if (hasCode(error, 'ENOTDIR', 'EISDIR', 'EEXIST', 'ENOTEMPTY')) return folderConflict()
  if (!hasCode(error, 'ENAMETOOLONG')) return error
  return new S3Error('KeyTooLongError', {
    hint: "The key's path is too long for this file system.",
  })
}
