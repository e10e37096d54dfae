import type { Readable } from 'node:stream'
import {
  GetObjectCommand,
  HeadObjectCommand,
  type GetObjectOutput,
  type HeadObjectOutput,
} from '@aws-sdk/client-s3'
import { S3Error } from '../../protocol/errors.js'
import { missingCustomerKey, needlessCustomerKey } from '../../protocol/object/encryption-fields.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import type { ByteRange } from '../store.js'
import { isMissingKey, readFailure, serviceFault } from './service-errors.js'
import { describeOutput } from './object-output.js'
import { readRecord, RECORD_NAME } from './record.js'
import { accessTo, withDeadline, type Target } from './service.js'
import { readTags } from './tags.js'

export async function headObject(target: Target): Promise<ObjectInfo | undefined> {
  try {
    return await describe(target, await sendHead(target))
  } catch (error) {
    return explain(error, target)
  }
}

export async function getObject(
  target: Target,
  range: ByteRange | undefined,
): Promise<(ObjectInfo & { body: Readable }) | undefined> {
  let body: Readable | undefined
  try {
    const output = await sendGet(target, range)
    body = output.Body
    if (range && !output.ContentRange && output.ContentLength !== range.end - range.start + 1) {
      throw new Error('The service ignored the Range header')
    }
    return { ...(await describe(target, output)), body }
  } catch (error) {
    body?.destroy()
    return explain(error, target)
  }
}

export function sendHead(target: Target): Promise<HeadObjectOutput> {
  return withDeadline((call) => target.client.send(new HeadObjectCommand(accessTo(target)), call))
}

async function sendGet(
  target: Target,
  range?: ByteRange,
): Promise<Omit<GetObjectOutput, 'Body'> & { Body: Readable }> {
  const Range = range && `bytes=${range.start}-${range.end}`
  const command = new GetObjectCommand({ ...accessTo(target), Range })
  const output = await withDeadline((call) => target.client.send(command, call))
  // The connection may break before the caller has a listener; it then finds the body errored.
  return { ...output, Body: (output.Body as Readable).on('error', () => undefined) }
}

async function describe(target: Target, output: HeadObjectOutput): Promise<ObjectInfo> {
  // AWS refuses this itself. Ceph ignores the key.
  if (target.customerKey !== undefined && !output.SSECustomerAlgorithm) throw needlessCustomerKey()
  const record = readRecord(output.Metadata?.[RECORD_NAME])
  const tagged = output.TagCount ?? record.tagged
  const tags = tagged ? await readTags(target, output.VersionId) : {}
  return { ...describeOutput(target, output, record), tags }
}

/** Undefined for a missing object. Any other failure is thrown as an S3Error. */
async function explain(error: unknown, target: Target): Promise<undefined> {
  if (isMissingKey(error)) return undefined
  const { name, status } = readFailure(error)
  if (status === 416) throw new S3Error('InvalidRange')
  if (name === 'InvalidObjectState') {
    const message = "The operation is not valid for the object's storage class"
    throw new S3Error(name, { status: 403, message })
  }
  const keyed = target.customerKey !== undefined
  if (status === 400 || (status === 403 && keyed)) return explainRefusal(error, target)
  throw serviceFault(error, target)
}

/**
 * A missing, wrong or needless customer key and an expired token can all be a bare 400.
 * A GET without the key tells them apart, as its answer has an error code.
 */
async function explainRefusal(refusal: unknown, target: Target): Promise<undefined> {
  const keyed = target.customerKey !== undefined
  try {
    const { Body } = await sendGet({ ...target, customerKey: undefined })
    Body.destroy()
  } catch (error) {
    if (isMissingKey(error)) return undefined
    if (!/^Invalid(?:Request|Argument)$/.test(readFailure(error).name)) {
      throw serviceFault(error, target)
    }
    throw keyed ? new S3Error('AccessDenied') : missingCustomerKey()
  }
  throw keyed ? needlessCustomerKey() : serviceFault(refusal, target)
}
