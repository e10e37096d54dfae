import { stampAt, stampOf } from './object-file.js'
import { findFile, findObject, modifiedAt, type Version } from './reading.js'
import { readRecord } from './record-file.js'
import { RecordIndex } from './record-index.js'
import type { Volume } from './volume.js'
import { walkKeys, type WalkedKey, type WalkOptions } from './walk.js'

/** Enough to keep the thread pool busy, and few enough to leave room for requests. */
const BATCH_SIZE = 16

type ListedFile = Version & WalkedKey

/** A bucket's objects in S3's order, the expired ones included. It hashes no foreign file. */
export async function* listFiles(
  volume: Volume,
  bucket: string,
  options: WalkOptions,
): AsyncGenerator<ListedFile> {
  const { layout } = volume
  const index = new RecordIndex(layout)
  let misspelled: Promise<boolean> | undefined

  async function describe(walked: WalkedKey): Promise<ListedFile | undefined> {
    const file = await findFile(layout.place(bucket, walked.key))
    if (!file) return undefined
    const { place, location, stats } = file
    const record = await readRecord(layout.record(place.id, stampOf(stats)))
    if (record) {
      return { ...walked, ...file, lastModified: record.object.lastModified, hasRecord: true }
    }
    const mayBeCopy = await index.hasSize(place.id, stats.size)
    if (mayBeCopy || (await stampAt(location.path)) !== stampOf(stats)) {
      const found = await findObject(volume, { bucket, key: walked.key })
      return found && { ...walked, ...found }
    }
    // The walk has read every name from the disk, but for those that the prefix gave.
    const names = location.names.slice(0, options.prefix.split('/').length)
    if (await (misspelled ??= volume.collides({ names }))) return undefined
    return { ...walked, ...file, lastModified: modifiedAt(stats), hasRecord: false }
  }

  async function describeAll(keys: WalkedKey[]): Promise<ListedFile[]> {
    const files = await Promise.all(keys.map((key) => describe(key).catch(options.onFault)))
    return files.filter((file) => typeof file === 'object')
  }

  await volume.openForReading()
  const batch: WalkedKey[] = []
  for await (const walked of walkKeys({ layout, index }, bucket, options)) {
    if (batch.push(walked) === BATCH_SIZE) yield* await describeAll(batch.splice(0))
  }
  yield* await describeAll(batch)
}
