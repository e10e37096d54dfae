import { claimOnce } from '../engine/preconditions.js'
import { keyExists, S3Error } from '../protocol/errors.js'
import type { NewObject, ObjectInfo } from '../protocol/object/object.js'
import { checkOverwrite } from '../stores/check-arguments.js'
import { KeyLock } from '../stores/key-lock.js'
import type { CommitResult, StagedObject, Store } from '../stores/store.js'
import { findExisting, formIdOf, hasSameBytes, type Existing } from './existing-object.js'
import { issuedAt } from './form-id.js'
import { OWNER, type RouteSettings } from './options.js'

/** What the ledger said about an upload's form. */
interface Claim {
  /** Set if the form is used up, and so may only repeat its file. */
  readonly refusal?: S3Error
  readonly release?: () => Promise<void>
}

/** A store has no "replace if unchanged", so a lock covers each look and its commit. */
const locks = new WeakMap<Store, KeyLock>()

/**
 * Wraps a store so that a form stores one file. Each object names its form, so a second post finds
 * the first one's object: the same bytes succeed without a write, and others are refused.
 * It applies `overwrite` and `singleUse` itself, since a repeat must get past both.
 */
export function oneFilePerForm(settings: RouteSettings): Store {
  const { store, singleUse, expiresIn } = settings
  const overwrite = !checkOverwrite(OWNER, store, { overwrite: settings.overwrite })
  const lock = locks.get(store) ?? new KeyLock()
  locks.set(store, lock)
  const withLock = <Result>(
    { bucket, key }: NewObject,
    work: () => Promise<Result>,
  ): Promise<Result> => lock.run(`${bucket}/${key}`, work)

  async function claimForm(object: NewObject): Promise<Claim> {
    if (!overwrite) checkReplaceable(await findExisting(store, object), overwrite)
    if (!singleUse) return {}
    const id = formIdOf(object)
    try {
      return { release: await claimOnce(singleUse, id, new Date(issuedAt(id) + expiresIn * 1000)) }
    } catch (error) {
      if (!(error instanceof S3Error) || error.reason !== 'conflict') throw error
      // The first post may be committing just now.
      const { from } = await withLock(object, () => findExisting(store, object))
      if (from !== 'this-form') throw error
      return { refusal: error }
    }
  }

  /** Gives the form's object, and whether an earlier post stored it. */
  async function publish(
    object: NewObject,
    staged: StagedObject,
    result: CommitResult,
    { refusal }: Claim,
  ): Promise<{ stored: ObjectInfo; isRepeat: boolean }> {
    const existing = await findExisting(store, object)
    if (existing.from === 'this-form') return { stored: existing.object, isRepeat: true }
    if (refusal) throw refusal
    checkReplaceable(existing, overwrite)
    const ifAbsent = existing.from === 'nobody' && store.supports.has('ifAbsent')
    try {
      return { stored: await staged.commit({ ...result, ifAbsent }), isRepeat: false }
    } catch (error) {
      if (!(error instanceof S3Error) || error.code !== 'PreconditionFailed') throw error
      const winner = await findExisting(store, object)
      if (winner.from === 'this-form') return { stored: winner.object, isRepeat: true }
      checkReplaceable(winner, overwrite)
      // A failed commit may have used up what was staged, so the client must send it again.
      throw new S3Error('SlowDown', { hint: 'Another upload took this key at the same moment.' })
    }
  }

  return {
    supports: store.supports,
    head: (...args) => store.head(...args),
    get: (...args) => store.get(...args),
    delete: (...args) => store.delete(...args),

    async stage(object, body, options) {
      const claim = await claimForm(object)
      let { release } = claim
      const releaseClaim = async (): Promise<void> => {
        const releasing = release?.()
        release = undefined
        await releasing
      }
      let staged: StagedObject
      try {
        options.signal.throwIfAborted()
        staged = await store.stage(object, body, options)
      } catch (error) {
        await releaseClaim()
        throw error
      }

      return {
        async commit(result) {
          const { customerKey } = object
          const { signal } = options
          const { stored, isRepeat } = await withLock(object, () => {
            signal.throwIfAborted()
            return publish(object, staged, result, claim)
          })
          release = undefined
          if (!isRepeat) return stored
          await staged.discard()
          if (await hasSameBytes(store, stored, result, { customerKey, signal })) return stored
          throw conflict('This form has stored another file already. Get a new one.')
        },
        async discard() {
          await Promise.all([staged.discard(), releaseClaim()])
        },
      }
    },
  }
}

function checkReplaceable({ from }: Existing, overwrite: boolean): void {
  if (from === 'nobody' || from === 'this-form') return
  if (!overwrite) throw keyExists()
  if (from === 'newer-form') throw conflict('A newer form has stored a file under this key.')
}

function conflict(hint: string): S3Error {
  return new S3Error('PreconditionFailed', { reason: 'conflict', hint })
}
