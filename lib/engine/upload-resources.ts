import type { Readable } from 'node:stream'
import type { NewObject, ObjectInfo } from '../protocol/object/object.js'
import { LazyAbortController } from '../request/lazy-abort.js'
import type { UploadState } from '../request/upload-state.js'
import type { CommitResult, StagedObject, Store } from '../stores/store.js'
import { storeFault } from './preconditions.js'
import { Watchdog } from './store-timer.js'

/**
 * What an upload holds: a slot, a timer, a ledger claim and staged bytes. They end in a commit,
 * or are all let go when the upload fails, including those that are granted after it has.
 */
export class Holdings {
  readonly watchdog: Watchdog
  readonly #state: UploadState
  #freeSlot: (() => void) | undefined
  #claiming: Promise<() => Promise<void>> | undefined
  #staging: Promise<StagedObject> | undefined
  readonly #storeAbort = new LazyAbortController()
  #failCommit: ((error: Error) => void) | undefined

  constructor(state: UploadState, storeTimeout: number, freeSlot: () => void) {
    this.#state = state
    this.#freeSlot = freeSlot
    this.watchdog = new Watchdog(storeTimeout, (error) => {
      this.#failCommit?.(error)
      this.#stopWork(error)
      void state.abort(error)
    })
    // A commit that has begun may finish, whoever leaves.
    state.onAbort((reason) => (this.#failCommit ? undefined : this.#letGo(reason)))
  }

  async claim(claiming: Promise<() => Promise<void>>): Promise<void> {
    await (this.#claiming = claiming)
  }

  stage(store: Store, object: NewObject, body: Readable): Promise<StagedObject> {
    return (this.#staging = (async () => {
      try {
        return await store.stage(object, body, this.#storeAbort)
      } catch (error) {
        throw storeFault(error)
      }
    })())
  }

  commit(result: CommitResult): Promise<ObjectInfo> {
    return new Promise((resolve, reject) => {
      this.#failCommit = reject
      this.watchdog.watch()
      this.#publish(result).then(resolve, (error: unknown) => {
        const fault = storeFault(error)
        // Through the state, so that the answer waits for the clean-up, but not for ever.
        const lettingGo = this.#letGo(fault)
        this.#state.onAbort(() => lettingGo)
        reject(fault)
      })
    })
  }

  async #publish(result: CommitResult): Promise<ObjectInfo> {
    const object = await (await this.#staging)?.commit(result)
    if (!object) throw new TypeError("A store's commit() must give the stored object")
    this.#stopWork()
    return object
  }

  #stopWork(failure?: Error): void {
    this.watchdog.stop()
    this.#freeSlot?.()
    this.#freeSlot = undefined
    if (failure) this.#storeAbort.abort(failure)
  }

  async #letGo(reason: Error): Promise<void> {
    this.#stopWork(reason)
    await Promise.all([
      undo(this.#staging, (staged) => staged.discard(), 'discard a refused upload'),
      undo(this.#claiming, (release) => release(), 'release the claim of a failed upload'),
    ])
  }
}

/** What was never granted needs no undoing. The client already has its error, so a fault warns. */
async function undo<Held>(
  holding: Promise<Held> | undefined,
  action: (held: Held) => Promise<void>,
  description: string,
): Promise<void> {
  const held = await holding?.catch(() => undefined)
  try {
    if (held) await action(held)
  } catch (error) {
    const detail = error instanceof Error ? error.message : undefined
    process.emitWarning(`express-s3-post could not ${description}`, { detail })
  }
}
