import { keyExists, S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import type { Move } from '../managed-store.js'
import { REPLACED, retryWhileReplaced } from '../races.js'
import { bodyOf } from './body.js'
import { commit, withRecord } from './commit.js'
import { close, exists, link } from './files.js'
import { createIn } from './folders.js'
import { removeIfUnchanged, replaceIfUnchanged } from './if-unchanged.js'
import type { Place } from './layout.js'
import { moveIntoPlace } from './move-into-place.js'
import { openFile, stampAt, stampOf, statsAt } from './object-file.js'
import { ATTEMPTS, findFile, findObject, type FoundObject } from './reading.js'
import { removeUnescaped } from './remove.js'
import { newStagedName, stagedNamesOf } from './staged-names.js'
import { stageBody, type StagedFile } from './staging.js'
import type { Volume } from './volume.js'

/** Commits the source's bytes under the new key, as an upload would, and then removes the source. */
export function move(volume: Volume, request: Move): Promise<ObjectInfo | undefined> {
  const { bucket, from, to, ifAbsent } = request
  const target = volume.layout.place(bucket, to)
  return retryWhileReplaced<ObjectInfo | undefined>(async () => {
    const source = await findObject(volume, { bucket, key: from })
    if (!source || volume.lifecycle.isExpired(source.object)) return undefined
    if (ifAbsent && from === to) throw keyExists()
    await volume.openForWriting()
    const linked = from === to ? undefined : await stageLink(volume, source, target)
    const file = linked ?? (await stageCopy(volume, source, target))
    if (!file) return REPLACED

    const object = { ...source.object, key: to, lastModified: new Date(), path: undefined }
    if (from === to) {
      // A write that came in between counts as the later one. A removal counts as the earlier.
      if (!(await rewrite(volume, source, file, object)) && !(await findFile(target)))
        return REPLACED
    } else {
      await commit(volume, file, object, ifAbsent)
      await removeIfUnchanged(volume, source)
    }
    return { ...object, path: target.path }
  }, ATTEMPTS)
}

/** Stages a hard link to the source's file, if the volume allows it and its stamp is new to the target. */
async function stageLink(
  { layout, sweeper }: Volume,
  source: FoundObject,
  place: Place,
): Promise<StagedFile | undefined> {
  const name = newStagedName(place.id)
  const stamp = stampOf(source.stats)
  try {
    await createIn(layout, layout.staging, () => link(source.location.path, layout.staged(name)))
    const stats = await statsAt(layout.staged(name))
    // The link keeps the stamp. So the target must not have this file already, as another link or as
    // another path to the source, nor an old record of it, nor a process that is removing that record.
    const isSafe =
      stats?.nlink === 2n &&
      stampOf(stats) === stamp &&
      (await stampAt(place.path)) !== stamp &&
      !(await exists(layout.record(place.id, stamp))) &&
      (await stagedNamesOf(layout, place.id)).length === 1
    if (isSafe) return { place, name, stamp }
  } catch {
    // A copy works without hard links, and meets any other fault again.
  }
  await sweeper.release(name)
  return undefined
}

/** Undefined if the source has changed. */
async function stageCopy(
  volume: Volume,
  source: FoundObject,
  place: Place,
): Promise<StagedFile | undefined> {
  const file = await openFile(source.location.path)
  if (!file) return undefined
  if (stampOf(file.stats) !== stampOf(source.stats)) return close(file.fd).then(() => undefined)
  const body = await bodyOf(file)
  try {
    return await stageBody(
      volume,
      place,
      body,
      place.id === source.place.id ? 'rewrite' : undefined,
    )
  } finally {
    body.destroy()
  }
}

/** A move onto its own key. False if the key has changed since `source` was found. */
async function rewrite(
  volume: Volume,
  source: FoundObject,
  file: StagedFile,
  object: ObjectInfo,
): Promise<boolean> {
  try {
    await withRecord(volume, file, object, async () => {
      if (source.location !== source.place) await moveIntoPlace(volume, file, true)
      else if (!(await replaceIfUnchanged(volume, source, file.name))) throw keyExists()
    })
  } catch (error) {
    if (error instanceof S3Error && error.code === 'PreconditionFailed') return false
    throw error
  }
  await removeUnescaped(volume, file.place)
  return true
}
