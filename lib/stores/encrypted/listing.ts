import { S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import type { ListableStore, ListEntry, ListOptions } from '../managed-store.js'
import type { Store } from '../store.js'
import { ByteReader } from './byte-reader.js'
import type { Keyrings } from './keyrings.js'
import { FRAME_BYTES, plainSize, readHeader } from './message-format.js'
import { openRecord } from './record.js'

/** The inner store's listing, with the size of each object's plain text. */
export async function* listEncrypted(
  inner: ListableStore,
  keyrings: Keyrings,
  bucket: string,
  options: ListOptions,
): AsyncGenerator<ListEntry> {
  for await (const { key } of inner.list(bucket, options)) {
    const found = await inner.head(bucket, key)
    if (!found) continue
    const stored = { ...found, bucket, key }
    const size = await openRecord(keyrings, stored, undefined).then(
      ({ record }) => record.object.size,
      (error: unknown) => (error instanceof S3Error ? sizeByHeader(inner, stored) : undefined),
    )
    // What cannot be read is listed all the same, so that it can be found and deleted.
    yield { key, size: size ?? stored.size, lastModified: stored.lastModified }
  }
}

/** A record under a customer key cannot be opened, but the header's length tells the size too. */
async function sizeByHeader(inner: Store, stored: ObjectInfo): Promise<number | undefined> {
  const range = { start: 0, end: Math.min(stored.size, FRAME_BYTES) - 1 }
  const found = stored.size > 0 ? await inner.get(stored.bucket, stored.key, { range }) : undefined
  if (!found) return undefined
  try {
    const header = await readHeader(new ByteReader(found.body))
    return Math.max(0, plainSize(found.size - header.length))
  } catch (error) {
    if (found.body.errored) throw error
    return undefined
  } finally {
    found.body.destroy()
  }
}
