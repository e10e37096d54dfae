// POSIX cannot unlink or replace a file "if it is still this one". So a process first makes a
// reservation in the staging folder, then checks the file, and then renames it by way of that.
// Whoever changes the key in between removes the reservation first, and the rename fails.
//
//   remove reservation    an empty folder    rename(file, reservation/file)
//   replace reservation   the new file       rename(reservation, file)

import { rmdir } from 'node:fs/promises'
import { sep } from 'node:path'
import { exists, hasCode, ifPresent, link, NO_HARD_LINKS, rename, unlink } from './files.js'
import { isFolder, makeFolder } from './folders.js'
import type { Layout, Location } from './layout.js'
import { stampOf, statsAt } from './object-file.js'
import { kindOf, stampIn } from './staged-names.js'

export const TAKEN_FILE = 'file'

export function isReservation(name: string): boolean {
  return kindOf(name) === 'remove' || kindOf(name) === 'replace'
}

/** Removes any staged name, but never a file that a remove reservation has taken. */
export async function removeStaged(layout: Layout, name: string): Promise<void> {
  const path = layout.staged(name)
  await ifPresent(kindOf(name) === 'remove' ? rmdir(path) : unlink(path))
}

/** Afterwards, each reservation among these staged names has had its effect, or can have none. */
export async function cancelReservations(layout: Layout, names: readonly string[]): Promise<void> {
  for (const name of names.filter(isReservation)) {
    await removeStaged(layout, name).catch((error: unknown) => {
      if (!hasCode(error, 'ENOTEMPTY', 'EEXIST')) throw error
    })
  }
}

/**
 * Deletes the file that a remove reservation took, if it is the one that was meant. Any other is
 * put back: a program that knows nothing of reservations has replaced it at the last moment.
 */
export async function emptyReservation(
  layout: Layout,
  reservation: string,
  origin: Location | undefined,
): Promise<void> {
  const path = layout.staged(reservation)
  // On a disk that was too full for a folder, the file has the reservation's own name.
  const taken = (await isFolder(path)) ? path + sep + TAKEN_FILE : path
  const stats = await statsAt(taken)
  if (!stats) return
  if (stampOf(stats) !== stampIn(reservation)) {
    if (!origin) throw new Error('diskStore: no record says where a staged file belongs')
    await putBack(layout, taken, origin)
  }
  await ifPresent(unlink(taken))
}

/** It never replaces a file: what has the name by now is newer. */
async function putBack(layout: Layout, taken: string, origin: Location): Promise<void> {
  await makeFolder(origin.folder, layout.directory)
  try {
    await link(taken, origin.path)
  } catch (error) {
    if (!hasCode(error, 'EEXIST', ...NO_HARD_LINKS)) throw error
    if (!hasCode(error, 'EEXIST') && !(await exists(origin.path))) await rename(taken, origin.path)
  }
}
