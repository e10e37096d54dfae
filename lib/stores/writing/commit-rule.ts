import type { Ledger } from '../../ledgers/ledger.js'
import { keyExists, S3Error } from '../../protocol/errors.js'
import type { NewObject, ObjectInfo } from '../../protocol/object/object.js'
import { checkExpiration } from '../../protocol/policy/conditions.js'
import { hasSameBytes } from '../bodies.js'
import { KeyLock } from '../key-lock.js'
import { isUnreadableObject } from '../store-errors.js'
import { idOf, type CommitResult, type StagedObject, type Store } from '../store.js'
import { formIdOf, isNewer } from './form-id.js'
import type { Committer } from './write-plan.js'

export interface CommitSettings {
  readonly overwrite: boolean
  readonly singleUse?: { readonly ledger: Ledger; readonly id: string; readonly expires: Date }
  /**
   * Set if the object names its form, which then stores one file: a second write finds the first
   * one's object, and succeeds with no write. This says how such a repeat is known.
   */
  readonly repeat?: 'by-bytes' | 'by-id'
  /** Set if the form may do nothing but repeat its file. Anything else gets this refusal. */
  readonly usedUp?: S3Error
}

/** What a key holds: nothing, the form's own object, a later form's, or any other. */
type Existing =
  | { readonly from: 'this-form'; readonly object: ObjectInfo }
  | { readonly from: 'nobody' | 'newer-form' | 'other'; readonly unreadable?: Error }

/** A store has no "replace if unchanged", so a lock covers each look and its commit. */
const locks = new WeakMap<Store, KeyLock>()

/** `overwrite`, `singleUse` and one file for a form, for one write. */
export class CommitRule implements Committer<ObjectInfo> {
  readonly #store: Store
  readonly #object: NewObject
  readonly #settings: CommitSettings
  #usedUp: S3Error | undefined
  #holdsClaim = false

  constructor(store: Store, object: NewObject, settings: CommitSettings) {
    this.#store = store
    this.#object = object
    this.#settings = settings
    this.#usedUp = settings.usedUp
  }

  async admit(): Promise<boolean> {
    const { overwrite, singleUse, repeat } = this.#settings
    if (singleUse) await this.#claim(singleUse)
    if (this.#usedUp && !repeat) throw this.#usedUp
    if (overwrite && !this.#usedUp && repeat !== 'by-id') return false
    // The write that used the form up may be committing just now.
    const existing = await (this.#usedUp ? this.#withLock(() => this.look()) : this.look())
    if (existing.from === 'this-form') return repeat === 'by-id'
    if (this.#usedUp && overwrite) throw this.#usedUp
    this.checkReplaceable(existing)
    if (this.#usedUp) throw this.#usedUp
    return false
  }

  async commit(
    staged: StagedObject,
    result: CommitResult,
    options: { readonly signal: AbortSignal },
  ): Promise<ObjectInfo> {
    const { overwrite, repeat } = this.#settings
    if (!repeat) return publish(staged, { ...result, ifAbsent: !overwrite })
    const { object, isRepeat } = await this.#withLock(() => {
      options.signal.throwIfAborted()
      return this.#commitOnce(staged, result)
    })
    // The form has stored a file, so it stays used whatever follows.
    this.#holdsClaim = false
    if (!isRepeat) return object
    await staged.discard()
    if (repeat === 'by-id') return object
    if (await hasSameBytes(object, result, () => this.#open(), options.signal)) return object
    throw conflict('This form has stored another file already. Get a new one.')
  }

  async release(): Promise<void> {
    const { singleUse } = this.#settings
    if (this.#holdsClaim) await singleUse?.ledger.release(singleUse.id)
  }

  /** What the key holds now. */
  async look(): Promise<Existing> {
    const { bucket, key, customerKey } = this.#object
    let object
    try {
      object = await this.#store.head(bucket, key, { customerKey })
    } catch (error) {
      if (isUnreadableObject(error)) return { from: 'other', unreadable: error }
      // How a store says that the object has another customer key, or none.
      const code = error instanceof S3Error && error.code
      if (code === 'InvalidRequest' || code === 'AccessDenied') return { from: 'other' }
      throw error
    }
    if (!object) return { from: 'nobody' }
    if (!this.#settings.repeat) return { from: 'other' }
    const [its, own] = [formIdOf(object), formIdOf(this.#object)]
    if (its === own) return { from: 'this-form', object }
    return { from: isNewer(its, own) ? 'newer-form' : 'other' }
  }

  checkReplaceable(existing: Existing): void {
    if (existing.from === 'nobody' || existing.from === 'this-form') return
    const cause = existing.unreadable
    if (!this.#settings.overwrite) throw Object.assign(keyExists(), cause && { cause })
    if (existing.from === 'newer-form') {
      throw conflict('A newer form has stored a file under this key.')
    }
  }

  async #claim({ ledger, id, expires }: NonNullable<CommitSettings['singleUse']>): Promise<void> {
    try {
      this.#holdsClaim = await ledger.claim(id, expires)
    } catch (cause) {
      throw new S3Error('ServiceUnavailable', { cause })
    }
    if (this.#holdsClaim) {
      // If a hook held the form until now, the ledger may have forgotten its earlier use.
      checkExpiration(expires, new Date())
    } else {
      const hint = 'This form has been used already. Get a new one.'
      this.#usedUp = new S3Error('AccessDenied', { reason: 'conflict', hint })
    }
  }

  async #commitOnce(
    staged: StagedObject,
    result: CommitResult,
  ): Promise<{ object: ObjectInfo; isRepeat: boolean }> {
    const existing = await this.look()
    if (existing.from === 'this-form') return { object: existing.object, isRepeat: true }
    if (this.#usedUp) throw this.#usedUp
    this.checkReplaceable(existing)
    const ifAbsent = existing.from === 'nobody' && this.#store.supports.has('ifAbsent')
    try {
      return { object: await publish(staged, { ...result, ifAbsent }), isRepeat: false }
    } catch (error) {
      if (!(error instanceof S3Error) || error.code !== 'PreconditionFailed') throw error
      const winner = await this.look()
      if (winner.from === 'this-form') return { object: winner.object, isRepeat: true }
      this.checkReplaceable(winner)
      // A failed commit may have used up what was staged, so the client must send it again.
      throw new S3Error('SlowDown', { hint: 'Another upload took this key at the same moment.' })
    }
  }

  /** The form's own object, unless another has just replaced it. */
  async #open(): ReturnType<Store['get']> {
    const { bucket, key, customerKey } = this.#object
    const found = await this.#store.get(bucket, key, { customerKey })
    if (!found || formIdOf(found) === formIdOf(this.#object)) return found
    found.body.destroy()
    return undefined
  }

  #withLock<Result>(work: () => Promise<Result>): Promise<Result> {
    const lock = locks.get(this.#store) ?? new KeyLock()
    locks.set(this.#store, lock)
    return lock.run(idOf(this.#object.bucket, this.#object.key), work)
  }
}

async function publish(staged: StagedObject, result: CommitResult): Promise<ObjectInfo> {
  const object = (await staged.commit(result)) as ObjectInfo | undefined
  if (!object) throw new TypeError("A store's commit() must give the stored object")
  return object
}

export function conflict(hint: string): S3Error {
  return new S3Error('PreconditionFailed', { reason: 'conflict', hint })
}
