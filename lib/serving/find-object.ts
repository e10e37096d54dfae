import type { Readable } from 'node:stream'
import { S3Error } from '../protocol/errors.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { isUnreadableObject, storeFault } from '../stores/store-errors.js'
import type { ByteRange, Store } from '../stores/store.js'

export interface Lookup {
  readonly store: Store
  readonly bucket: string
  readonly key: string
  readonly customerKey: string | undefined
  /** Whether the reader may learn why the store refuses. */
  readonly trusted: boolean
}

interface Found {
  readonly object: ObjectInfo
  readonly body?: Readable
}

/** The object without its body. */
export async function headObject(lookup: Lookup): Promise<Found | undefined> {
  const { store, bucket, key, customerKey, trusted } = lookup
  try {
    const object = await store.head(bucket, key, { customerKey })
    return object && { object }
  } catch (error) {
    const fault = storeFault(error)
    if (trusted) throw fault
    // Neither a damaged object nor a wrong customer key may show that the key exists.
    if (isUnreadableObject(error)) throw new S3Error('AccessDenied', { cause: error })
    if (fault.status >= 500 || fault.code === 'NoSuchBucket') throw fault
    return undefined
  }
}

/** The object and its body in one look-up. */
export async function getObject(lookup: Lookup): Promise<Found | undefined> {
  const { store, bucket, key, customerKey } = lookup
  let found
  try {
    found = await store.get(bucket, key, { customerKey })
  } catch {
    // Only who may read the object may learn that its body, say, is archived or damaged.
    return headObject(lookup)
  }
  if (!found) return undefined
  const { body, ...object } = found
  return { object, body }
}

/** The body of this very version. Undefined if another object has taken the key. */
export async function getBody(
  { store, bucket, key, customerKey }: Lookup,
  object: ObjectInfo,
  range: ByteRange | undefined,
): Promise<Readable | undefined> {
  try {
    const found = await store.get(bucket, key, { customerKey, range })
    if (found && isSameVersion(found, object)) return found.body
    found?.body.on('error', () => undefined).destroy()
  } catch (error) {
    const fault = storeFault(error)
    if (!['AccessDenied', 'InvalidRequest', 'InvalidRange'].includes(fault.code)) throw fault
  }
  return undefined
}

function isSameVersion(one: ObjectInfo, other: ObjectInfo): boolean {
  return (
    one.etag === other.etag &&
    one.acl === other.acl &&
    one.lastModified.getTime() === other.lastModified.getTime()
  )
}
