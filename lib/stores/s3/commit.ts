import { isDeepStrictEqual } from 'node:util'
import { PutObjectCommand } from '@aws-sdk/client-s3'
import { keyExists } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { isKeyTaken } from '../store-errors.js'
import { describeObject, type CommitResult } from '../store.js'
import { commitFault, readFailure, warn } from './service-errors.js'
import type { MultipartUpload } from './multipart.js'
import { objectInput, type Job } from './object-input.js'
import { readReceipt, type Receipt } from './object-output.js'
import { headObject, sendHead } from './reading.js'
import { formRefusal } from './form-errors.js'
import { editHeaders, leaveBodyUnsigned, unquote, untilAborted } from './service.js'
import { writeTags } from './tags.js'

export async function putObject(job: Job, Body: Buffer, result: CommitResult): Promise<ObjectInfo> {
  const { target, signal } = job
  const input = objectInput(job, result.checksums)
  const command = new PutObjectCommand({
    ...input,
    Body,
    // Signed, so it binds the body to the request with no further hashing.
    ContentMD5: Buffer.from(result.md5, 'hex').toString('base64'),
    IfNoneMatch: result.ifAbsent ? '*' : undefined,
  })
  editHeaders(command, leaveBodyUnsigned)
  try {
    const receipt = await untilAborted(signal, (call) => target.client.send(command, call))
    return describe(job, result, receipt)
  } catch (error) {
    const landed = await findLanded(job, result, error, result.md5)
    if (landed) return landed
    throw formRefusal(error, input) ?? commitFault(error, target)
  }
}

export async function completeUpload(
  job: Job,
  upload: MultipartUpload,
  result: CommitResult,
): Promise<ObjectInfo> {
  const { target, object, signal } = job
  if (!isDeepStrictEqual({ ...result.checksums }, { ...object.checksums })) {
    throw new Error("s3Store cannot change a large object's checksums after stage()")
  }
  let info: ObjectInfo | undefined
  try {
    // Ceph ignores If-None-Match on this call.
    if (
      result.ifAbsent &&
      (await untilAborted(signal, () =>
        isKeyTaken(headObject({ ...target, customerKey: undefined })),
      ))
    )
      throw keyExists()
    info = describe(job, result, await upload.complete(result.ifAbsent ? '*' : undefined, signal))
  } catch (error) {
    info = await findLanded(job, result, error, await upload.expectedEtag())
    if (!info) throw commitFault(error, target)
  }
  return { ...info, tags: await secureTags(job, info) }
}

function describe({ object }: Job, result: CommitResult, receipt: Receipt): ObjectInfo {
  const reported = readReceipt(receipt, object.encryption?.context)
  if (object.encryption && !reported.encryption) warnUnconfirmed(object.encryption.method)
  return { ...describeObject(object, result), ...reported, etag: reported.etag || result.md5 }
}

const warnedOf = new Set<string>()

function warnUnconfirmed(method: string): void {
  if (warnedOf.has(method)) return
  warnedOf.add(method)
  process.emitWarning(
    `The S3 service accepted ${method} encryption but did not confirm it. It may be storing plain text.`,
    { code: 'S3_POST_ENCRYPTION_UNCONFIRMED' },
  )
}

/**
 * When an answer is lost the SDK tries again, and is refused because of its own success:
 * the key exists, or the upload no longer does. Gives the object if it is the one that was sent.
 */
async function findLanded(
  { target, object }: Job,
  result: CommitResult,
  error: unknown,
  etag: string,
): Promise<ObjectInfo | undefined> {
  const { name, status, attempts } = readFailure(error)
  if (attempts === 1 || (status !== 412 && name !== 'NoSuchUpload')) return undefined
  const found = await headObject(target).catch(() => undefined)
  const sent = { ...describeObject(object, result), etag }
  const facts = (info: ObjectInfo): unknown => [
    info.etag,
    info.acl,
    info.contentType,
    { ...info.metadata },
  ]
  return found && isDeepStrictEqual(facts(found), facts(sent))
    ? { ...found, md5: result.md5 }
    : undefined
}

/**
 * Ceph loses the tags that a multipart upload began with. The object is published by now, so a
 * failure here cannot fail the commit. Gives the tags that the object is known to have.
 */
async function secureTags({ target, object }: Job, info: ObjectInfo): Promise<ObjectInfo['tags']> {
  if (Object.keys(object.tags).length === 0) return object.tags
  try {
    const { ETag, TagCount } = await sendHead(target)
    // Another upload may have replaced the object already, and must not be given these tags.
    if (!TagCount && unquote(ETag) === info.etag)
      await writeTags(target, info.versionId, object.tags)
    return object.tags
  } catch (error) {
    warn(`could not confirm the tags of an object in ${target.serviceBucket}`, error, target)
    return {}
  }
}
