import { writeSmallFile } from './files.js'
import { cancelReservations } from './reservations.js'
import { createIn, syncPath } from './folders.js'
import type { Place } from './layout.js'
import { newStagedName, stagedNamesOf } from './staged-names.js'
import type { Volume } from './volume.js'

/**
 * Replaces or removes the file with this stamp. Meanwhile an empty staged file, the marker, makes
 * new reservations on the key wait. After a crash, it tells a sweep to finish the work.
 */
export async function withMarker(
  volume: Volume,
  place: Place,
  stamp: string | undefined,
  change: () => Promise<void>,
): Promise<void> {
  const { layout, sweeper } = volume
  const marker = newStagedName(place.id, 'change')
  const create = (): Promise<void> => writeSmallFile(layout.staged(marker), '')
  // A delete must work on a full disk.
  await createIn(layout, layout.staging, create).catch(() => undefined)
  try {
    await cancelReservations(layout, await stagedNamesOf(layout, place.id))
    await change()
  } catch (error) {
    await sweeper.release(marker)
    throw error
  }
  await finishChange(volume, place, stamp, marker)
}

/** Syncs a change, removes the records that it outdated, and then the staged name that marked it. */
export async function finishChange(
  { layout, records, sweeper, durable }: Volume,
  place: Place,
  stamp: string | undefined,
  marker: string,
): Promise<void> {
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
