import { hasCode, NOT_THERE, unlink } from './files.js'
import { removeEmptyFolders, syncPath } from './folders.js'
import type { Place } from './layout.js'
import { withMarker } from './markers.js'
import { stampAt } from './object-file.js'
import type { Volume } from './volume.js'

/** Deletes whatever object the key has. */
export async function remove(volume: Volume, place: Place): Promise<void> {
  await volume.openForReading()
  // First, or a crash would leave it to take the other file's place.
  await removeUnescaped(volume, place)
  const stamp = await stampAt(place.path)
  // Another program may have removed the file and left its record.
  if (!stamp && (await volume.records.list(place.id)).found.length === 0) return
  await volume.openForRemoving()
  if (await volume.collides(place)) return
  await withMarker(volume, place, stamp, async () => {
    if (stamp) await unlinkFile(place.path)
  })
  await removeEmptyFolders(volume.layout, place)
}

/** Removes the file that another program stored under the key's unescaped name. */
export async function removeUnescaped(volume: Volume, { unescaped }: Place): Promise<void> {
  if (!unescaped || !(await stampAt(unescaped.path)) || (await volume.collides(unescaped))) return
  await unlinkFile(unescaped.path)
  if (volume.durable) await syncPath(volume.layout, unescaped)
  await removeEmptyFolders(volume.layout, unescaped)
}

async function unlinkFile(path: string): Promise<void> {
  try {
    await unlink(path)
  } catch (error) {
    if (!hasCode(error, ...NOT_THERE, 'EISDIR')) throw error
  }
}
