import { keyExists } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { KeyLock } from '../key-lock.js'
import type { Move } from '../managed-store.js'
import { writeObject } from '../put.js'
import { REPLACED, retryWhileReplaced } from '../races.js'
import { idOf, type Store } from '../store.js'
import type { Keyrings } from './keyrings.js'
import { openWhole } from './reading.js'
import { isSameWrite } from './record.js'
import { stageEncrypted } from './staging.js'

const locks = new WeakMap<Store, KeyLock>()

/**
 * Keeps writes and deletes, which share it, out of a move's last step. All wrappers of one store
 * have the same lock, as one with old keys and one with new must.
 */
export function lockOf(inner: Store): KeyLock {
  const lock = locks.get(inner) ?? new KeyLock()
  locks.set(inner, lock)
  return lock
}

/** The key is part of the encryption, so a move decrypts the object and writes it again. */
export function moveEncrypted(
  inner: Store,
  keyrings: Keyrings,
  { bucket, from, to, ifAbsent, customerKey }: Move,
): Promise<ObjectInfo | undefined> {
  const lock = lockOf(inner)
  const stage: Store['stage'] = (object, body, { signal }) =>
    stageEncrypted(inner, keyrings, object, body, signal)

  return retryWhileReplaced<ObjectInfo | undefined>(async () => {
    const source = await openWhole({ inner, keyrings, bucket, key: from, customerKey })
    if (!source) return undefined

    // A store has no conditional write or delete, so the lock keeps uploads out after the look.
    const unlessReplaced = <Result>(change: () => Promise<Result>): Promise<Result | undefined> =>
      lock.run(idOf(bucket, from), async () =>
        isSameWrite(await inner.head(bucket, from), source.stored) ? change() : undefined,
      )

    try {
      if (ifAbsent && (await inner.head(bucket, to))) throw keyExists()
      // The bytes are authenticated, so their checksums hold without being worked out again.
      const { checksums } = source.object
      const target = { ...source.object, key: to, checksums: {}, customerKey }
      const moved = await writeObject({ stage }, target, source.body, (staged, result) => {
        const commit = (): Promise<ObjectInfo> => staged.commit({ ...result, checksums, ifAbsent })
        return from === to ? unlessReplaced(commit) : lock.runShared(idOf(bucket, to), commit)
      })
      if (from !== to) await unlessReplaced(() => inner.delete(bucket, from))
      return moved ?? REPLACED
    } finally {
      source.body.destroy()
    }
  })
}
