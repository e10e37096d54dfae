import { isDeepStrictEqual } from 'node:util'
import type { NewObject, ObjectInfo } from '../../protocol/object/object.js'
import { writeObject } from '../put.js'
import { REPLACED, retryWhileReplaced } from '../races.js'
import { idOf, type Store } from '../store.js'
import { copiesEncrypted, copyObject } from './copy.js'
import { isAddressable, isListed } from './list.js'
import type { Write } from './object-input.js'
import { describeWrite } from './object-output.js'
import { getObject, headObject, headOwn } from './reading.js'
import { isMissingKey, isNotImplemented, isPreconditionFailure } from './service-errors.js'
import { readFailure, serviceFault } from './service-errors.js'
import type { Target } from './service.js'
import { foldKey } from './spellings.js'
import { deleteObject } from './write-commands.js'
import { findOwnWrite, restoreTags } from './writing.js'

interface MoveTargets {
  readonly store: Store
  readonly from: Target
  readonly to: Target
  readonly ifAbsent: boolean
}

/** Undefined if there is no source. */
export function moveObject(move: MoveTargets): Promise<ObjectInfo | undefined> {
  const { from, to } = move
  // Moves in opposite directions could delete each other's copies. Sorted, locks cannot deadlock.
  const [first = '', second] = [...new Set([from.key, to.key].map(foldKey))].sort()
  const lock = <Result>(key: string, work: () => Promise<Result>): Promise<Result> =>
    from.service.moveLock.run(idOf(from.serviceBucket, key), work)
  return lock(first, () => (second ? lock(second, () => copyAndDelete(move)) : copyAndDelete(move)))
}

function copyAndDelete(move: MoveTargets): Promise<ObjectInfo | undefined> {
  const { from, to } = move
  return retryWhileReplaced(async () => {
    const source = (await isAddressable(from)) && (await headObject(from))
    if (!source) return undefined
    const isSameObject = await mayBeSameObject(from, to, source)
    const moved = await copy(move, source)
    if (!moved) return REPLACED
    if (!isSameObject && (await isUnchanged(from, source))) await deleteObject(from, source.etag)
    return moved
  })
}

/** R2, for one, takes a key's composed and decomposed spellings as one. */
async function mayBeSameObject(from: Target, to: Target, source: ObjectInfo): Promise<boolean> {
  if (from.key === to.key) return true
  if (foldKey(from.key) !== foldKey(to.key)) return false
  if ((await headOwn(to))?.etag !== source.etag) return false
  return !((await isListed(from)) && (await isListed(to)))
}

/** Undefined if the source or the target has changed, which the next attempt will see. */
async function copy(move: MoveTargets, source: ObjectInfo): Promise<ObjectInfo | undefined> {
  const { to, ifAbsent } = move
  const write: Write = {
    target: to,
    object: copyOf(source, to),
    signal: new AbortController().signal,
  }
  if (source.encryption && source.etag.includes('-') && !(await copiesEncrypted(to))) {
    return copyByStreaming(move, write.object, source)
  }
  const expected = { ...source, key: to.key, lastModified: new Date() }
  try {
    const { etag, versionId, expiration } = describeWrite(
      await copyObject(write, source, ifAbsent),
      undefined,
    )
    return await restoreTags(write, { ...expected, etag, versionId, expiration })
  } catch (error) {
    if (isNotImplemented(error) || readFailure(error).name === 'InvalidArgument') {
      return copyByStreaming(move, write.object, source)
    }
    // Without ifAbsent the target may be an older object that only looks the same.
    const own = ifAbsent && (await findOwnWrite(write, expected, error))
    if (own) return restoreTags(write, own)
    if (isPreconditionFailure(error) || isMissingKey(error)) return undefined
    throw serviceFault(error, to)
  }
}

/** For what a service will not copy itself, such as an encrypted object on Ceph 16. */
async function copyByStreaming(
  { store, from, ifAbsent }: MoveTargets,
  object: NewObject,
  source: ObjectInfo,
): Promise<ObjectInfo | undefined> {
  const found = await getObject(from)
  if (!found) return undefined
  return writeObject(store, object, found.body, async (staged, result) =>
    found.etag === source.etag && (await isUnchanged(from, source))
      ? staged.commit({ ...result, ifAbsent })
      : undefined,
  )
}

/** The defaults are left out, since some services refuse them when they are spelled out. */
function copyOf(source: ObjectInfo, { key, customerKey }: Target): NewObject {
  const { acl, storageClass } = source
  return {
    ...source,
    key,
    customerKey,
    acl: acl === 'private' ? undefined : acl,
    storageClass: storageClass === 'STANDARD' ? undefined : storageClass,
  }
}

async function isUnchanged(target: Target, earlier: ObjectInfo): Promise<boolean> {
  return isDeepStrictEqual(await headOwn(target), earlier)
}
