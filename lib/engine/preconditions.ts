import { createHash } from 'node:crypto'
import type { Ledger } from '../ledgers/ledger.js'
import { keyExists, S3Error } from '../protocol/errors.js'
import type { NewObject } from '../protocol/object/object.js'
import { checkExpiration } from '../protocol/policy/conditions.js'
import type { Authentication, CheckedForm } from '../request/upload-state.js'
import { isKeyTaken, storeFault } from '../stores/store-errors.js'
import type { Store } from '../stores/store.js'

/** Spares the client an upload that the commit would refuse. */
export async function checkAbsent(store: Store, { bucket, key }: NewObject): Promise<void> {
  let taken: boolean
  let cause: Error | undefined
  try {
    taken = await isKeyTaken(store.head(bucket, key), (unreadable) => (cause = unreadable))
  } catch (error) {
    throw storeFault(error)
  }
  if (taken) throw Object.assign(keyExists(), cause && { cause })
}

/** Claims a single-use form, and gives the function that frees it again. */
export async function claimForm(
  ledger: Ledger,
  authentication: Authentication,
  { fields, expires }: CheckedForm,
): Promise<() => Promise<void>> {
  const policy = fields.get('policy')
  if (!authentication.signed || policy === undefined || !expires) {
    throw new S3Error('AccessDenied', { hint: 'This route takes only signed forms.' })
  }
  return claimOnce(ledger, createHash('sha256').update(policy).digest('hex'), expires)
}

/** Claims an id in a ledger, and gives the function that frees it again. */
export async function claimOnce(
  ledger: Ledger,
  id: string,
  expires: Date,
): Promise<() => Promise<void>> {
  let claimed: boolean
  try {
    claimed = await ledger.claim(id, expires)
  } catch (cause) {
    throw new S3Error('ServiceUnavailable', { cause })
  }
  if (!claimed) {
    throw new S3Error('AccessDenied', {
      reason: 'conflict',
      hint: 'This form has been used already. Get a new one.',
    })
  }
  // If a hook held the form until now, the ledger may have forgotten its earlier use.
  checkExpiration(expires, new Date())
  return () => ledger.release(id)
}
