import { futimesSync, type BigIntStats } from 'node:fs'
import type { Readable } from 'node:stream'
import { BatchWriter } from './batch-writer.js'
import { closeFile, fsync, hasCode, open } from './files.js'
import { createIn } from './folders.js'
import type { Place } from './layout.js'
import { stampOf, statsOf } from './object-file.js'
import { newStagedName, type Kind } from './staged-names.js'
import type { Volume } from './volume.js'

/** Bytes that wait in the staging folder to become a key's object. */
export interface StagedFile {
  readonly place: Place
  readonly name: string
  readonly stamp: string
}

/** Writes `body` to a new staged file, or leaves nothing. */
export async function stageBody(
  volume: Volume,
  place: Place,
  body: Readable,
  kind?: Kind,
): Promise<StagedFile> {
  const name = newStagedName(place.id, kind)
  // The body may fail while the file is being opened; reading it then reports that.
  body.on('error', () => undefined)
  await volume.openForWriting()
  try {
    return { place, name, stamp: await writeFile(volume, name, body) }
  } catch (error) {
    volume.resetIfGone(error)
    await volume.sweeper.release(name)
    throw error
  }
}

async function writeFile(
  { layout, durable, isLocal }: Volume,
  name: string,
  body: Readable,
): Promise<string> {
  const fd = await createIn(layout, layout.staging, () => open(layout.staged(name), 'wx'))
  let size = Infinity
  try {
    await new BatchWriter(fd, body, durable).run()
    const stats = await finish(fd, durable)
    size = Number(stats.size)
    return stampOf(stats)
  } finally {
    await closeFile(fd, size, isLocal)
  }
}

async function finish(fd: number, durable: boolean): Promise<BigIntStats> {
  const now = preciseNow() / 1000
  try {
    // It touches only the open inode, so it costs less than a trip to the thread pool.
    futimesSync(fd, now, now)
  } catch (error) {
    // Mounts that give every file one owner, such as SMB shares, let no one else set times.
    if (!hasCode(error, 'EPERM', 'EACCES', 'ENOTSUP', 'ENOSYS')) throw error
  }
  const stats = statsOf(fd)
  if (durable) await fsync(fd)
  return stats
}

let lastTime = 0

/** The kernel's file times move in steps of milliseconds, within which an inode can be reused. */
function preciseNow(): number {
  const now = Date.now() + (performance.now() % 1)
  // An app's tests may have stopped the clock.
  const stalled = now <= lastTime && now > lastTime - 1000
  return (lastTime = stalled ? lastTime + 0.002 : now)
}
