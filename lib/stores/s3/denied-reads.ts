// Without s3:ListBucket, a read of a missing key is denied. So is any read without s3:GetObject.

import { randomUUID } from 'node:crypto'
import { withDeadline } from './deadlines.js'
import { isListed } from './list.js'
import { encryptionInput, type Write } from './object-input.js'
import { sendHead } from './read-commands.js'
import { mayHideMissingKey, readFailure, serviceFault, warn } from './service-errors.js'
import { addressOf, isDirectoryBucket, type Target } from './service.js'
import { deleteObject, putCommand } from './write-commands.js'

/** Throws unless the refusal of a GET may mean that the key is missing. */
export async function checkDeniedKeyIsMissing(error: unknown, target: Target): Promise<void> {
  // A directory bucket has one permission for all reads, and so hides nothing.
  if (!mayHideMissingKey(error) || isDirectoryBucket(target)) throw serviceFault(error, target)
  // AWS names this action only for a missing key, and only to the bucket's own organization.
  if (readFailure(error).message.includes('s3:ListBucket')) return
  const listed = await isListed(target)
  if (listed) throw serviceFault(error, target)
  if (listed === false || target.service.hidesMissingKeys) return
  target.service.hidesMissingKeys = true
  process.emitWarning(
    `The S3 service denied a read in ${target.serviceBucket}, which is taken to mean that the key is missing. ` +
      'If the object exists, the account lacks s3:GetObject. Allow s3:ListBucket to tell the two apart.',
    { code: 'S3_POST_READ_DENIED' },
  )
}

/**
 * To an account that may not read, every key looks missing. Before that decides an
 * `overwrite: false`, an empty object is written beside the key, read and deleted, once.
 */
export async function checkReadable({ target, object }: Write): Promise<void> {
  const { client, hidesMissingKeys, readableBuckets } = target.service
  if (!hidesMissingKeys || readableBuckets.has(target.serviceBucket)) return
  const folder = target.key.slice(0, target.key.lastIndexOf('/') + 1)
  const probe = { ...target, key: `${folder}.s3-post-${randomUUID()}`, customerKey: undefined }
  // A bucket's policy may demand these of every write.
  const input = { ...addressOf(probe), ...encryptionInput(object) }
  try {
    await withDeadline((call) => client.send(putCommand(probe, input, Buffer.alloc(0)), call))
    await sendHead(probe).finally(() =>
      deleteObject(probe).catch((error: unknown) => warn(`left ${probe.key} behind`, error, probe)),
    )
  } catch (error) {
    throw serviceFault(error, target)
  }
  readableBuckets.add(target.serviceBucket)
}
