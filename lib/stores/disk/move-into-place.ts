import { keyExists, S3Error } from '../../protocol/errors.js'
import { hasCode, link, NO_HARD_LINKS, rename } from './files.js'
import { isFolder, makeFolder, removeEmptyTree, syncPath } from './folders.js'
import type { Place } from './layout.js'
import { withMarker } from './markers.js'
import { stampOf, statsAt } from './object-file.js'
import type { StagedFile } from './staging.js'
import type { Volume } from './volume.js'

/** A delete may remove an empty folder just as an upload is about to use it. */
const ATTEMPTS = 32
const CONFLICTS = ['ENOTDIR', 'EISDIR', 'EEXIST', 'ENOTEMPTY']

/** Gives a staged file its key's path, by a link or a rename. That one step is the commit. */
export async function moveIntoPlace(
  volume: Volume,
  file: StagedFile,
  ifAbsent: boolean,
): Promise<void> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    try {
      // Where case is ignored, the folders come first: only then is their spelling settled.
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

/** False if whatever was at the path is gone, so that another try may work. */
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
  // Replacing it would hide every key below it.
  if (present?.isSymbolicLink() && (await isFolder(place.path))) throw folderConflict()
  if (!ifAbsent) {
    await withMarker(volume, place, present && stampOf(present), () => rename(staged, place.path))
  } else if (present) throw keyExists()
  return !ifAbsent
}

/** False if the path is taken, or if the volume has no hard links and a rename will do. */
async function linkIfAbsent(staged: string, path: string, needed: boolean): Promise<boolean> {
  try {
    await link(staged, path)
    return true
  } catch (error) {
    if (hasCode(error, 'EEXIST') || (!needed && hasCode(error, ...NO_HARD_LINKS))) return false
    throw error
  }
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
