import { S3Error } from '../protocol/errors.js'
import type { NewObject, ObjectInfo } from '../protocol/object/object.js'
import type { CommitResult, Store } from '../stores/store.js'
import { md5Of } from '../stores/stored-md5.js'
import { FORM_ID_ENTRY, isNewer } from './form-id.js'

/** What an upload's key holds: nothing, the form's own object, a later form's, or any other. */
export type Existing =
  | { readonly from: 'this-form'; readonly object: ObjectInfo }
  | { readonly from: 'nobody' | 'newer-form' | 'other' }

export function formIdOf({ metadata }: NewObject | ObjectInfo): string {
  return metadata[FORM_ID_ENTRY] ?? ''
}

export async function findExisting(store: Store, upload: NewObject): Promise<Existing> {
  const { bucket, key, customerKey } = upload
  let object
  try {
    object = await store.head(bucket, key, { customerKey })
  } catch (error) {
    // How a store says that the object has another customer key, or none.
    if (error instanceof S3Error && ['InvalidRequest', 'AccessDenied'].includes(error.code)) {
      return { from: 'other' }
    }
    throw error
  }
  if (!object) return { from: 'nobody' }
  if (formIdOf(object) === formIdOf(upload)) return { from: 'this-form', object }
  return { from: isNewer(formIdOf(object), formIdOf(upload)) ? 'newer-form' : 'other' }
}

/** Whether the stored object holds the bytes that have just arrived. */
export async function hasSameBytes(
  store: Store,
  stored: ObjectInfo,
  { size, md5 }: CommitResult,
  { customerKey, signal }: { customerKey: string | undefined; signal: AbortSignal },
): Promise<boolean> {
  if (stored.size !== size) return false
  if (stored.md5 !== undefined) return stored.md5 === md5
  if (stored.etag === md5) return true

  // The ETag of a multipart or encrypted object is no MD5, so only its bytes can tell.
  const found = await store.get(stored.bucket, stored.key, { customerKey })
  if (!found) return false
  return (await md5Of(found.body, signal)) === md5 && formIdOf(found) === formIdOf(stored)
}
