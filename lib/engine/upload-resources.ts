import type { Readable } from 'node:stream'
import type { NewObject, ObjectInfo } from '../protocol/object/object.js'
import { LazyAbortController } from '../request/lazy-abort.js'
import type { UploadState } from '../request/upload-state.js'
import { storeFault } from '../stores/store-errors.js'
import type { CommitResult, StagedObject, Store } from '../stores/store.js'
import { StoreTimer } from './store-timer.js'

/**
 * An upload's concurrency slot, timer, ledger claim and staged bytes. If the upload fails, all are
 * released, including any that are acquired after the failure.
 */
export class UploadResources {
  readonly storeTimer: StoreTimer
  readonly #state: UploadState
  #freeSlot: (() => void) | undefined
  #claiming: Promise<() => Promise<void>> | undefined
  #staging: Promise<StagedObject> | undefined
  readonly #storeAbort = new LazyAbortController()
  #failCommit: ((error: Error) => void) | undefined

  constructor(state: UploadState, storeTimeout: number, freeSlot: () => void) {
    this.#state = state
    this.#freeSlot = freeSlot
    this.storeTimer = new StoreTimer(storeTimeout, (error) => {
      this.#failCommit?.(error)
      this.#stopWork(error)
      void state.abort(error)
    })
    // A commit that has begun finishes, even if the client leaves.
    state.onAbort((reason) => (this.#failCommit ? undefined : this.#release(reason)))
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
      this.storeTimer.restart()
      this.#publish(result).then(resolve, (error: unknown) => {
        const fault = storeFault(error)
        // Through the state, so that the answer waits for the clean-up, but not for ever.
        const releasing = this.#release(fault)
        this.#state.onAbort(() => releasing)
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
    this.storeTimer.stop()
    this.#freeSlot?.()
    this.#freeSlot = undefined
    if (failure) this.#storeAbort.abort(failure)
  }

  async #release(reason: Error): Promise<void> {
    this.#stopWork(reason)
    await Promise.all([
      undo(this.#staging, (staged) => staged.discard(), 'discard a refused upload'),
      undo(this.#claiming, (release) => release(), 'release the claim of a failed upload'),
    ])
  }
}

/** Undoes a step that succeeded. The client has its error already, so a fault here only warns. */
async function undo<Resource>(
  acquiring: Promise<Resource> | undefined,
  action: (resource: Resource) => Promise<void>,
  description: string,
): Promise<void> {
  const resource = await acquiring?.catch(() => undefined)
  try {
    if (resource) await action(resource)
  } catch (error) {
    const detail = error instanceof Error ? error.message : undefined
    process.emitWarning(`express-s3-post could not ${description}`, { detail })
  }
}
