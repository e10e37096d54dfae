import { S3Error } from '../protocol/errors.js'

/** Whatever else a store throws is our fault, even with a 4xx status from some HTTP client. */
export function storeFault(error: unknown): S3Error {
  return error instanceof S3Error ? error : new S3Error('InternalError', { cause: error })
}

/** Whether a key is taken, going by a `head` that was given no customer key. */
export async function isKeyTaken(head: Promise<unknown>): Promise<boolean> {
  try {
    return Boolean(await head)
  } catch (error) {
    // This is how a store says that the object exists but needs its customer key.
    if (error instanceof S3Error && error.code === 'InvalidRequest') return true
    throw error
  }
}
