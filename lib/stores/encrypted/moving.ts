import { keyExists, S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import type { Move } from '../managed-store.js'
import { writeObject } from '../put.js'
import type { Store } from '../store.js'
import { locksOf } from './key-locks.js'
import type { Keyrings } from './keyrings.js'
import { openWhole } from './reading.js'
import { isSameWrite } from './record.js'
import { stageEncrypted } from './staging.js'

/** How often a move onto its own key starts again because an upload replaced the object. */
const ATTEMPTS = 5

/** The key is part of the encryption, so a move decrypts the object and writes it again. */
export async function moveEncrypted(
  inner: Store,
  keyrings: Keyrings,
  { bucket, from, to, ifAbsent, customerKey }: Move,
): Promise<ObjectInfo | undefined> {
  const locks = locksOf(inner)
  const stage: Store['stage'] = (object, body, { signal }) =>
    stageEncrypted(inner, keyrings, object, body, signal)

  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const source = await openWhole({ inner, keyrings, bucket, key: from, customerKey })
    if (!source) return undefined

    // A store has no conditional write or delete, so the lock keeps uploads out after the look.
    const unlessReplaced = <Result>(change: () => Promise<Result>): Promise<Result | undefined> =>
      locks.hold({ bucket, key: from }, 'exclusive', async () =>
        isSameWrite(await inner.head(bucket, from), source.stored) ? change() : undefined,
      )

    try {
      if (ifAbsent && (await inner.head(bucket, to))) throw keyExists()
      // The bytes are authenticated, so their checksums hold without being worked out again.
      const { checksums } = source.object
      const target = { ...source.object, key: to, checksums: {}, customerKey }
      const moved = await writeObject({ stage }, target, source.body, (staged, result) => {
        const commit = (): Promise<ObjectInfo> => staged.commit({ ...result, checksums, ifAbsent })
        return from === to ? unlessReplaced(commit) : locks.hold(target, 'shared', commit)
      })
      if (from !== to) await unlessReplaced(() => inner.delete(bucket, from))
      if (moved) return moved
    } finally {
      source.body.destroy()
    }
  }
  throw new S3Error('SlowDown', { hint: 'The object keeps being replaced.' })
}
