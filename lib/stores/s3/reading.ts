import { randomUUID } from 'node:crypto'
import type { Readable } from 'node:stream'
import type { HeadObjectOutput } from '@aws-sdk/client-s3'
import { S3Error, stockError } from '../../protocol/errors.js'
import { missingCustomerKey, needlessCustomerKey } from '../../protocol/object/encryption-fields.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import type { ByteRange } from '../store.js'
import { checkDeniedKeyIsMissing } from './denied-reads.js'
import { download } from './download.js'
import { describeOutput } from './object-output.js'
import { sendGet, sendHead } from './read-commands.js'
import { readRecord, RECORD_NAME } from './record.js'
import { isMissingKey, mayHideMissingKey, readFailure, serviceFault } from './service-errors.js'
import type { Target } from './service.js'
import { readTags } from './tags.js'

export async function headObject(target: Target): Promise<ObjectInfo | undefined> {
  try {
    return await describe(target, await sendHead(target))
  } catch (error) {
    if (!isRefusal(error)) return missingOrThrow(error, target)
    // The answer to HEAD has no error code, and that to GET has.
    const found = await getObject(target)
    if (!found) return undefined
    const { body, ...info } = found
    body.destroy()
    return info
  }
}

/** The same, but an object under some other customer key counts as none. */
export async function headOwn(target: Target): Promise<ObjectInfo | undefined> {
  try {
    return await headObject(target)
  } catch (error) {
    if (error instanceof S3Error && error.status < 500) return undefined
    throw error
  }
}

export async function getObject(
  target: Target,
  range?: ByteRange,
): Promise<(ObjectInfo & { body: Readable }) | undefined> {
  let body: Readable | undefined
  try {
    const output = await sendGet(target, range)
    body = download(target, output, range)
    return { ...(await describe(target, output)), body }
  } catch (error) {
    body?.destroy()
    return isRefusal(error) ? explainRefusal(error, target) : missingOrThrow(error, target)
  }
}

async function describe(target: Target, output: HeadObjectOutput): Promise<ObjectInfo> {
  target.service.readableBuckets.add(target.serviceBucket)
  // AWS refuses this itself. Ceph ignores the key.
  if (target.customerKey !== undefined && !output.SSECustomerAlgorithm) throw needlessCustomerKey()
  const record = readRecord(output.Metadata?.[RECORD_NAME])
  return { ...describeOutput(target, output, record), tags: await readTags(target, output, record) }
}

function isRefusal(error: unknown): boolean {
  const { status } = readFailure(error)
  return status === 400 || status === 403
}

function missingOrThrow(error: unknown, target: Target): undefined {
  if (isMissingKey(error)) return undefined
  throw readFailure(error).status === 416
    ? new S3Error('InvalidRange')
    : serviceFault(error, target)
}

/**
 * A GET is refused for a missing, wrong or needless customer key, for a key that is missing, and
 * for the account's own faults. The answer to one without a customer key tells them apart.
 */
async function explainRefusal(refusal: unknown, target: Target): Promise<undefined> {
  const keyed = target.customerKey !== undefined
  const error = keyed ? await refusalWithoutKey(target) : refusal
  if (error === undefined) throw needlessCustomerKey()
  const { name } = readFailure(error)
  if (isMissingKey(error)) return undefined
  if (name === 'InvalidObjectState') {
    const message = "The operation is not valid for the object's storage class"
    throw stockError(name, { status: 403, message })
  }
  if (await isForEncryption(error, target)) {
    throw keyed ? new S3Error('AccessDenied') : missingCustomerKey()
  }
  await checkDeniedKeyIsMissing(error, target)
  return undefined
}

/** The codes are also those of other faults, such as a wrong clock on Garage. */
async function isForEncryption(error: unknown, target: Target): Promise<boolean> {
  const { name, message } = readFailure(error)
  if (!/^Invalid(?:Request|Argument)$/.test(name)) return false
  if (/encrypt/i.test(message)) return true
  // With no reason given, it is the object's doing only if this key is refused and another is not.
  const other = await refusalWithoutKey({ ...target, key: `.s3-post-${randomUUID()}` })
  if (!isMissingKey(other) && !mayHideMissingKey(other)) return false
  // The SDK may have set its clock right meanwhile.
  return readFailure(await refusalWithoutKey(target)).name === name
}

/** Undefined if the read succeeds. */
function refusalWithoutKey(target: Target): Promise<unknown> {
  return sendGet({ ...target, customerKey: undefined }).then(
    ({ Body }) => void Body.destroy(),
    (error: unknown) => error,
  )
}
