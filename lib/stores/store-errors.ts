import { S3Error } from '../protocol/errors.js'
import { unsupportedEncryption } from '../protocol/object/encryption-fields.js'
import type { NewObject } from '../protocol/object/object.js'
import type { Store } from './store.js'

const UNREADABLE = 'S3_POST_UNREADABLE'

/** Any error but an S3Error is a 500, even if it has a 4xx status from some HTTP client. */
export function storeFault(error: unknown): S3Error {
  return error instanceof S3Error ? error : new S3Error('InternalError', { cause: error })
}

export function blameStore<Result>(call: Promise<Result>): Promise<Result> {
  return call.catch((error: unknown) => Promise.reject(storeFault(error)))
}

export function checkSupport(store: Store, { encryption }: NewObject): void {
  if (!encryption || store.supports.has(encryption.method)) return
  const { method } = encryption
  const kms = method.startsWith('aws:kms') ? ' with its "kms" option' : ''
  throw unsupportedEncryption(
    method,
    `This store cannot encrypt that way. Wrap it in encryptedStore()${kms}, or use s3Store().`,
  )
}

/**
 * An object exists, but what the store knows about it cannot be read. Nobody can tell who may see
 * it, so a reader is refused as for a missing key, and the operator is told.
 */
export function unreadableObject(message: string, cause?: unknown): Error {
  const error = new Error(message, cause === undefined ? undefined : { cause })
  return Object.assign(error, { code: UNREADABLE })
}

export function isUnreadableObject(error: unknown): error is Error {
  return error instanceof Error && 'code' in error && error.code === UNREADABLE
}
