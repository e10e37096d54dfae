import { isDeepStrictEqual } from 'node:util'
import { keyExists, S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { hasSameBytes } from '../bodies.js'
import { untilAborted } from '../races.js'
import { idOf } from '../store.js'
import { checkReadable } from './denied-reads.js'
import type { Write } from './object-input.js'
import { sendHead } from './read-commands.js'
import { getObject, headObject, headOwn } from './reading.js'
import { isPreconditionFailure, readFailure, serviceFault, warn } from './service-errors.js'
import { unquote } from './service.js'
import { serviceHasTags, writeTags } from './tags.js'
import { withCondition, type Operation } from './write-commands.js'

/**
 * Sends the call that makes an object visible. Many services ignore or refuse If-None-Match, so
 * with `ifAbsent` it also looks first, and lets one write of this store at a time do so.
 */
export function sendWrite<Output>(
  write: Write,
  operation: Operation,
  ifAbsent: boolean | undefined,
  send: (IfNoneMatch: string | undefined) => Promise<Output>,
): Promise<Output> {
  if (!ifAbsent) return send(undefined)
  const { target, signal } = write
  const lookAndSend = async (): Promise<Output> => {
    await untilAborted(signal, () => checkAbsent(write))
    return withCondition(target, operation, '*', send)
  }
  return untilAborted(signal, () =>
    target.service.writeLock.run(idOf(target.serviceBucket, target.key), lookAndSend),
  )
}

async function checkAbsent(write: Write): Promise<void> {
  const found = await headObject({ ...write.target, customerKey: undefined }).catch(
    (error: unknown) => {
      // The object exists, but needs its customer key.
      throw error instanceof S3Error && error.code === 'InvalidRequest' ? keyExists() : error
    },
  )
  if (found) throw keyExists()
  await checkReadable(write)
}

/**
 * When an answer is lost the SDK tries again, and is refused because of its own success:
 * the key exists, or the upload no longer does. Gives the object if it is the one that was sent.
 */
export async function findOwnWrite(
  write: Write,
  sent: ObjectInfo,
  error: unknown,
): Promise<ObjectInfo | undefined> {
  const { name, attempts } = readFailure(error)
  if (attempts === 1 || (!isPreconditionFailure(error) && name !== 'NoSuchUpload')) return undefined
  const facts = (info: ObjectInfo): unknown => [
    info.size,
    info.acl,
    info.contentType,
    { ...info.metadata },
  ]
  const { target, signal } = write
  const found = await headOwn(target)
  if (!found || !isDeepStrictEqual(facts(found), facts(sent))) return undefined
  try {
    const isSame =
      found.etag === sent.etag || (await hasSameBytes(found, sent, () => getObject(target), signal))
    return isSame ? { ...found, md5: sent.md5 } : undefined
  } catch (error) {
    throw serviceFault(error, target)
  }
}

/**
 * Ceph loses the tags of a multipart upload and of a copy. The object is visible by now, so a
 * failure here cannot fail the write. Gives the object with the tags that it is known to have.
 */
export async function restoreTags(
  { target, object }: Write,
  info: ObjectInfo,
): Promise<ObjectInfo> {
  const { tags } = object
  if (Object.keys(tags).length === 0) return info
  try {
    if (await serviceHasTags(target)) {
      const { ETag, TagCount } = await sendHead(target)
      // Another upload may have replaced the object already, and must not be given these tags.
      if (!TagCount && unquote(ETag) === info.etag) await writeTags(target, info.versionId, tags)
    }
    return { ...info, tags }
  } catch (error) {
    warn(`could not confirm the tags of an object in ${target.serviceBucket}`, error, target)
    return { ...info, tags: {} }
  }
}
