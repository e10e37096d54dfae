import { isDeepStrictEqual } from 'node:util'
import { S3Error } from '../../protocol/errors.js'
import type { NewObject, ObjectInfo } from '../../protocol/object/object.js'
import { writeObject } from '../put.js'
import { idOf, type Store } from '../store.js'
import { copyObject } from './copy.js'
import { deleteObject } from './delete.js'
import type { Write } from './object-input.js'
import { describeWrite } from './object-output.js'
import { getObject, headObject, headOwn } from './reading.js'
import { isMissingKey, isNotImplemented, isPreconditionFailure } from './service-errors.js'
import { readFailure, serviceFault } from './service-errors.js'
import type { Target } from './service.js'
import { findOwnWrite, restoreTags } from './writing.js'

/** How often to start again when the source changes between the look at it and the copy. */
const ATTEMPTS = 5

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
  const [first = '', second] = [...new Set([from.key, to.key])].sort()
  const lock = <Result>(key: string, work: () => Promise<Result>): Promise<Result> =>
    from.service.moveLock.run(idOf(from.serviceBucket, key), work)
  return lock(first, () => (second ? lock(second, () => copyAndDelete(move)) : copyAndDelete(move)))
}

async function copyAndDelete(move: MoveTargets): Promise<ObjectInfo | undefined> {
  const { from, to } = move
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const source = await headObject(from)
    if (!source) return undefined
    const moved = await copy(move, source)
    if (!moved) continue
    if (from.key !== to.key && (await isUnchanged(from, source))) {
      await deleteObject(from, source.etag)
    }
    return moved
  }
  throw new S3Error('SlowDown', { hint: 'The object keeps being replaced.' })
}

/** Undefined if the source or the target has changed, which the next attempt will see. */
async function copy(move: MoveTargets, source: ObjectInfo): Promise<ObjectInfo | undefined> {
  const { to, ifAbsent } = move
  const write: Write = {
    target: to,
    object: copyOf(source, to),
    signal: new AbortController().signal,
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
