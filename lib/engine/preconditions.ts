import { createHash } from 'node:crypto'
import type { Ledger } from '../ledgers/ledger.js'
import { checkExpiration } from '../protocol/policy/conditions.js'
import { unsupportedEncryption } from '../protocol/object/encryption-fields.js'
import { keyExists, S3Error } from '../protocol/errors.js'
import type { NewObject } from '../protocol/object/object.js'
import type { Authority, Grant } from '../request/upload-state.js'
import type { Store } from '../stores/store.js'

/** Whatever else a store throws is our fault, even with a 4xx status from some HTTP client. */
export function storeFault(error: unknown): S3Error {
  return error instanceof S3Error ? error : new S3Error('InternalError', { cause: error })
}

export function checkSupport(store: Store, { encryption }: NewObject): void {
  if (!encryption || store.supports.has(encryption.method)) return
  const { method } = encryption
  const kms = method.startsWith('aws:kms') ? ' with its "kms" option' : ''
  throw unsupportedEncryption(
    method,
    `This route's store cannot encrypt that way. Wrap it in encryptedStore()${kms}, or use s3Store().`,
  )
}

/** Spares the client an upload that the commit would refuse. */
export async function checkAbsent(store: Store, { bucket, key }: NewObject): Promise<void> {
  try {
    if (!(await store.head(bucket, key))) return
  } catch (error) {
    // This is how a store says that the object exists but needs its customer key.
    if (!(error instanceof S3Error && error.code === 'InvalidRequest')) throw storeFault(error)
  }
  throw keyExists()
}

/** Claims a single-use form, and gives the function that frees it again. */
export async function claimForm(
  ledger: Ledger,
  authority: Authority,
  { fields, expires }: Grant,
): Promise<() => Promise<void>> {
  const policy = fields.get('policy')
  if (!authority.signed || policy === undefined || !expires) {
    throw new S3Error('AccessDenied', { hint: 'This route takes only signed forms.' })
  }
  const id = createHash('sha256').update(policy).digest('hex')
  let claimed: boolean
  try {
    claimed = await ledger.claim(id, expires)
  } catch (cause) {
    throw new S3Error('ServiceUnavailable', { cause })
  }
  if (!claimed) {
    throw new S3Error('AccessDenied', { hint: 'This form has been used already. Get a new one.' })
  }
  // If a hook held the form until now, the ledger may have forgotten its earlier use.
  checkExpiration(expires, new Date())
  return () => ledger.release(id)
}
