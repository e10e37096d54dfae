import { mkdir } from 'node:fs/promises'
import { sep } from 'node:path'
import { cancelReservations, emptyReservation, isReservation, TAKEN_FILE } from './reservations.js'
import { DISK_FULL, hasCode, ifPresent, link, NO_HARD_LINKS, pause, rename } from './files.js'
import { createIn, removeEmptyFolders, syncPath } from './folders.js'
import { finishChange } from './markers.js'
import { stampAt, stampOf } from './object-file.js'
import type { Version } from './reading.js'
import { readRecord } from './record-file.js'
import { removeUnescaped } from './remove.js'
import { kindOf, newStagedName, ownerHasEnded, stagedNamesOf, type Kind } from './staged-names.js'
import type { Volume } from './volume.js'

interface Reservation {
  readonly kind: Kind
  /** Makes the reservation at `path`, and gives the arguments for the rename. */
  make(path: string): Promise<[from: string, to: string]>
}

/** About two seconds in all. A writer that takes longer has most likely crashed on another host. */
const MAX_WAITS = 100
const MAX_PAUSE = 40
const ATTEMPTS = 10 * MAX_WAITS

/** Removes a key's file, unless any process has written, moved or deleted the key since. */
export async function removeIfUnchanged(volume: Volume, version: Version): Promise<void> {
  const { layout, sweeper } = volume
  const { place, location } = version
  const stamp = stampOf(version.stats)
  await volume.openForRemoving()
  // First, or the file that this one hides would take its place.
  if (location === place) await removeUnescaped(volume, place)
  const reservation = await renameIfUnchanged(volume, version, {
    kind: `remove_${stamp}`,
    async make(path) {
      try {
        await createIn(layout, layout.staging, () => mkdir(path))
        return [location.path, path + sep + TAKEN_FILE]
      } catch (error) {
        if (!hasCode(error, ...DISK_FULL)) throw error
        return [location.path, path]
      }
    },
  })
  if (!reservation) return
  await emptyReservation(layout, reservation, location).catch((error: unknown) => {
    sweeper.retryLater(reservation)
    throw error
  })
  await finishChange(volume, place, stamp, reservation)
  if (location !== place && volume.durable) await syncPath(layout, location)
  await removeEmptyFolders(layout, location)
}

/** Commits a staged file in place of a key's file. False if the key has changed since. */
export async function replaceIfUnchanged(
  volume: Volume,
  version: Version,
  upload: string,
): Promise<boolean> {
  const { place, stats } = version
  const staged = volume.layout.staged(upload)
  const reservation = await renameIfUnchanged(volume, version, {
    kind: 'replace',
    async make(path) {
      try {
        await link(staged, path)
        return [path, place.path]
      } catch (error) {
        if (!hasCode(error, ...NO_HARD_LINKS)) throw error
        return [staged, place.path]
      }
    },
  })
  if (reservation) await finishChange(volume, place, stampOf(stats), upload)
  return reservation !== undefined
}

/** Gives the name of the reservation that was used. */
async function renameIfUnchanged(
  volume: Volume,
  version: Version,
  reservation: Reservation,
): Promise<string | undefined> {
  const { layout, sweeper } = volume
  const { id } = version.place
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const name = newStagedName(id, reservation.kind)
    let used = false
    try {
      const [from, to] = await reservation.make(layout.staged(name))
      const others = (await stagedNamesOf(layout, id)).filter((other) => other !== name)
      const mustWait =
        attempt < MAX_WAITS &&
        (others.some((other) => goesFirst(other, name)) || (await isBeingCommitted(volume, id)))
      if (!mustWait) await cancelReservations(layout, others)
      if (!(await isUnchanged(volume, version))) return undefined
      // The rename finds nothing if the reservation was cancelled.
      used = !mustWait && ((await ifPresent(rename(from, to).then(() => true))) ?? false)
      if (used) return name
    } finally {
      if (!used) await sweeper.release(name)
    }
    await pause(Math.random() * MAX_PAUSE)
  }
  throw new Error('diskStore: a reservation on the key was cancelled each time that it was made')
}

/** A marker's owner may have looked for reservations before this one. Of two, one yields. */
function goesFirst(other: string, reservation: string): boolean {
  const isAhead = kindOf(other) === 'change' || (isReservation(other) && other < reservation)
  return isAhead && !ownerHasEnded(other)
}

/** This also sees the uploads of earlier releases, whose markers do not say what they are. */
async function isBeingCommitted(volume: Volume, id: string): Promise<boolean> {
  const { found } = await volume.records.list(id)
  return found.some(
    ({ pending, staged }) => pending && kindOf(staged) !== 'rewrite' && !ownerHasEnded(staged),
  )
}

async function isUnchanged({ layout }: Volume, version: Version): Promise<boolean> {
  const { place, location, stats, lastModified } = version
  const record = await readRecord(layout.record(place.id, stampOf(stats)))
  if (record && record.object.lastModified.toJSON() !== lastModified.toJSON()) return false
  return (await stampAt(location.path)) === stampOf(stats)
}
