import { mkdir, readdir, rmdir, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { close, fsync, hasCode, ifPresent, open, pause } from './files.js'
import type { Layout, Location } from './layout.js'

const FOLDER_ATTEMPTS = 8
const DESCRIPTOR_ATTEMPTS = 100
const DESCRIPTOR_PAUSE = 20

/**
 * Makes a folder and those above it, but never `root`. Node's recursive mkdir would bring back a
 * deleted root, and reports ENOTDIR when a folder is removed while it runs.
 */
export async function makeFolder(path: string, root: string): Promise<void> {
  try {
    await makeOneFolder(path)
  } catch (error) {
    if (!hasCode(error, 'ENOENT') || dirname(path).length <= root.length) throw error
    await makeFolder(dirname(path), root)
    await makeOneFolder(path)
  }
}

/** Runs `create`, and makes the store's own `folder` if it is missing: anyone may remove an empty one. */
export async function createIn<Value>(
  layout: Layout,
  folder: string,
  create: () => Promise<Value>,
): Promise<Value> {
  for (let attempt = 1; ; attempt++) {
    try {
      if (attempt > 1) await makeFolder(folder, layout.own)
      return await create()
    } catch (error) {
      if (!hasCode(error, 'ENOENT') || attempt === FOLDER_ATTEMPTS) throw error
    }
  }
}

/** Follows a symbolic link. */
export async function isFolder(path: string): Promise<boolean> {
  return (await ifPresent(stat(path)))?.isDirectory() ?? false
}

async function makeOneFolder(path: string): Promise<void> {
  try {
    await mkdir(path)
  } catch (error) {
    if (!hasCode(error, 'EEXIST') || !(await stat(path)).isDirectory()) throw error
  }
}

export async function removeEmptyFolders(layout: Layout, location: Location): Promise<void> {
  try {
    // The bucket's own folder stays: someone may have set its permissions.
    for (const folder of layout.foldersOf(location).slice(0, -1)) await ifPresent(rmdir(folder))
  } catch {
    // A folder that is still in use keeps those above it in use too.
  }
}

/** Folders that a crash left empty must not block a key. Fails with ENOTEMPTY at the first file. */
export async function removeEmptyTree(folder: string): Promise<void> {
  const entries = (await ifPresent(readdir(folder, { withFileTypes: true }))) ?? []
  if (entries.every((entry) => entry.isDirectory())) {
    for (const { name } of entries) await removeEmptyTree(join(folder, name))
  }
  await ifPresent(rmdir(folder))
}

/** Every folder on the way, since another upload may have made one and not yet synced it. */
export async function syncPath(layout: Layout, location: Location): Promise<void> {
  const folders = [...layout.foldersOf(location), layout.directory]
  while (folders.length > 0) {
    await Promise.all(folders.splice(0, 8).map((folder) => ifPresent(syncFolder(folder))))
  }
}

const syncs = new Map<string, { running: Promise<void>; queued?: Promise<void> }>()

/** Makes a folder's entries durable. Callers that arrive during one sync share the next. */
export function syncFolder(path: string): Promise<void> {
  const current = syncs.get(path)
  if (current) {
    const again = (): Promise<void> => syncFolder(path)
    return (current.queued ??= current.running.then(again, again))
  }
  const running = syncFolderNow(path).finally(() => syncs.delete(path))
  syncs.set(path, { running })
  return running
}

async function syncFolderNow(path: string): Promise<void> {
  // Windows cannot open a folder, and journals its entries anyway.
  if (process.platform === 'win32') return
  const fd = await openWithRetry(path)
  try {
    await fsync(fd)
  } catch (error) {
    if (!hasCode(error, 'EINVAL', 'ENOTSUP')) throw error
  } finally {
    await close(fd)
  }
}

/** A commit cannot be taken back, so the sync after it waits a while for a free descriptor. */
async function openWithRetry(path: string): Promise<number> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await open(path, 'r')
    } catch (error) {
      if (!hasCode(error, 'EMFILE', 'ENFILE') || attempt === DESCRIPTOR_ATTEMPTS) throw error
      await pause(DESCRIPTOR_PAUSE)
    }
  }
}
