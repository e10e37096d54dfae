import { constants, fstatSync, type BigIntStats } from 'node:fs'
import { close, hasCode, ifPresent, lstat, NOT_THERE, open } from './files.js'

export interface OpenFile {
  readonly fd: number
  readonly stats: BigIntStats
}

/** Tells one file from every other that the key has had, until the directory is copied. */
export function stampOf({ ino, size, mtimeNs }: BigIntStats): string {
  return `${ino}-${size}-${mtimeNs}`
}

/** Stricter than a stamp, for caches: no program can set a file's `ctime` back. */
export function cacheKeyOf(stats: BigIntStats): string {
  return `${stats.dev}-${stampOf(stats)}-${stats.ctimeNs}`
}

export function statsAt(path: string): Promise<BigIntStats | undefined> {
  return ifPresent(lstat(path, { bigint: true }))
}

/** It touches only the open inode, so it costs less than a trip to the thread pool. */
export function statsOf(fd: number): BigIntStats {
  return fstatSync(fd, { bigint: true })
}

/** A folder, a link, a pipe or a socket is no object. */
export async function fileStatsAt(path: string): Promise<BigIntStats | undefined> {
  const stats = await statsAt(path)
  return stats?.isFile() ? stats : undefined
}

/** The stamp of the file at `path`, if there is one. */
export async function stampAt(path: string): Promise<string | undefined> {
  const stats = await fileStatsAt(path)
  return stats && stampOf(stats)
}

/** Opens the file at `path`, if there is one. The caller closes it. */
export async function openFile(path: string): Promise<OpenFile | undefined> {
  let fd
  try {
    fd = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK)
  } catch (error) {
    if (hasCode(error, ...NOT_THERE, 'EISDIR', 'EMLINK', 'ENXIO')) return undefined
    throw error
  }
  let stats
  try {
    stats = statsOf(fd)
  } finally {
    if (!stats?.isFile()) await close(fd)
  }
  return stats.isFile() ? { fd, stats } : undefined
}
