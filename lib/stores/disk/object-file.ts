import { createHash } from 'node:crypto'
import type { BigIntStats } from 'node:fs'
import { constants, lstat, open, type FileHandle } from 'node:fs/promises'
import { hasCode, ifPresent, NOT_THERE } from './files.js'

export interface OpenFile {
  readonly handle: FileHandle
  readonly stats: BigIntStats
}

/** Tells one file from every other that the key has had, until the directory is copied. */
export function stampOf({ ino, size, mtimeNs }: BigIntStats): string {
  return `${ino}-${size}-${mtimeNs}`
}

export function statsAt(path: string): Promise<BigIntStats | undefined> {
  return ifPresent(lstat(path, { bigint: true }))
}

/** The stamp of the file at `path`, if there is one. */
export async function stampAt(path: string): Promise<string | undefined> {
  const stats = await statsAt(path)
  return stats?.isFile() ? stampOf(stats) : undefined
}

/** Opens an object's file. A folder, a link, a pipe or a socket is no object. */
export async function openFile(path: string): Promise<OpenFile | undefined> {
  let handle
  try {
    handle = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK)
  } catch (error) {
    if (hasCode(error, ...NOT_THERE, 'EISDIR', 'ELOOP', 'EMLINK', 'ENXIO')) return undefined
    throw error
  }
  let stats
  try {
    stats = await handle.stat({ bigint: true })
  } finally {
    if (!stats?.isFile()) await handle.close()
  }
  return stats.isFile() ? { handle, stats } : undefined
}

/** Stops at the size that the file had when it was opened: another program may be appending. */
export async function hashFile({ handle, stats }: OpenFile): Promise<string> {
  const md5 = createHash('md5')
  const size = Number(stats.size)
  const buffer = Buffer.allocUnsafe(Math.min(size, 256 * 1024))
  for (let position = 0; position < size;) {
    const length = Math.min(buffer.length, size - position)
    const { bytesRead } = await handle.read({ buffer, length, position })
    if (bytesRead === 0) break
    md5.update(buffer.subarray(0, bytesRead))
    position += bytesRead
  }
  return md5.digest('hex')
}
