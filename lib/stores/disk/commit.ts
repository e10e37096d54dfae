import { keyExists, S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { removeExpiredInTheWay, removeIfExpired } from './expiry.js'
import { removeEmptyFolders, syncFolder } from './folders.js'
import { moveIntoPlace } from './move-into-place.js'
import { stampAt } from './object-file.js'
import { removeUnescaped } from './remove.js'
import type { StagedFile } from './staging.js'
import type { Volume } from './volume.js'

/** Makes a staged file the key's object. Whatever happens, the staged name is gone afterwards. */
export async function commit(
  volume: Volume,
  file: StagedFile,
  object: ObjectInfo,
  ifAbsent: boolean,
): Promise<void> {
  if (ifAbsent) {
    await checkAbsent(volume, file, object).catch(async (error: unknown) => {
      await volume.sweeper.release(file.name)
      throw error
    })
  }
  await withRecord(volume, file, object, async () => {
    try {
      await moveIntoPlace(volume, file, ifAbsent)
    } catch (error) {
      const isConflict = error instanceof S3Error && error.code === 'KeyConflict'
      if (!isConflict || !(await removeExpiredInTheWay(volume, object))) throw error
      await moveIntoPlace(volume, file, ifAbsent)
    }
  })
  // The new file hides it, so a failure here does not fail the write.
  await removeUnescaped(volume, file.place).catch(() => undefined)
}

/** Writes the record before `publish` gives the file its public name, and cleans up if that fails. */
export async function withRecord(
  volume: Volume,
  { place, name, stamp }: StagedFile,
  object: ObjectInfo,
  publish: () => Promise<void>,
): Promise<void> {
  const { layout, records, durable } = volume
  try {
    await records.write(place.id, stamp, { object, staged: name }, volume)
    if (durable) {
      await Promise.all([syncFolder(layout.recordFolder(place.id)), syncFolder(layout.records)])
    }
    await publish()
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

/** The link that commits cannot see an unescaped name, nor that a file has expired. */
async function checkAbsent(volume: Volume, { place }: StagedFile, name: ObjectInfo): Promise<void> {
  await removeIfExpired(volume, name)
  const { unescaped } = place
  if (unescaped && (await stampAt(unescaped.path)) && !(await volume.collides(unescaped))) {
    throw keyExists()
  }
}
