import type { Readable } from 'node:stream'
import { Sample } from '../../file-types/sample.js'
import { S3Error, toError } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { NEVER_FREED_BYTES } from '../../runtime/chunk-ownership.js'
import { allowFreeing } from '../../runtime/free-chunks.js'
import { toByteStream, type PutBody } from '../byte-stream.js'
import type { StagedObject, Store } from '../store.js'
import { Measurement, type Measured } from './measurement.js'
import { StoreTimer } from './store-timer.js'
import { Tee } from './tee.js'
import type { Committer, Signalled, WritePlan } from './write-plan.js'

/** It may ask the app, so it is timed and can be aborted like the rest. */
type MakePlan<Result> = () => WritePlan<Result> | Promise<WritePlan<Result>>

interface ObjectWriteOptions {
  /** How long our own side may make no progress, in milliseconds. */
  readonly timeout?: number
  /** The source is no client, so a wait for it counts towards `timeout` too. */
  readonly readsStore?: boolean
  /** Applied to what the store and the committer throw. */
  readonly toFault?: (error: unknown) => Error
  /** Called once, when the write has succeeded or failed. */
  readonly onEnd?: () => void
}

/** Stands for bytes that were not kept, since their key held their object already. */
const NOT_STAGED: StagedObject = {
  commit: () => Promise.reject(new S3Error('SlowDown', { hint: 'Send the file again.' })),
  discard: () => Promise.resolve(),
}

/**
 * The one way to write an object: a stream is measured, checked and staged, then committed or
 * discarded. The first failure is kept, and releases all that the write holds or comes to hold.
 */
export class ObjectWrite<Result = ObjectInfo> {
  readonly #store: Pick<Store, 'stage'>
  readonly #options: ObjectWriteOptions
  readonly #timer: StoreTimer | undefined
  readonly #controller = new AbortController()
  readonly #tees: Tee[] = []
  #transformed: Readable | undefined
  #committer: Committer<Result> | undefined
  #admitting: Promise<boolean> | undefined
  #staging: Promise<StagedObject> | undefined
  #commit: (() => Promise<Result>) | undefined
  #isCommitting = false
  #hasEnded = false
  #failure: Error | undefined
  #reject: ((error: Error) => void) | undefined
  #released: Promise<void> | undefined

  constructor(store: Pick<Store, 'stage'>, options: ObjectWriteOptions = {}) {
    this.#store = store
    this.#options = options
    if (options.timeout) this.#timer = new StoreTimer(options.timeout, this.#fail)
  }

  /** Stages and commits. If that fails, nothing is left by the time it rejects. */
  async run(source: Readable, plan: WritePlan<Result>): Promise<Result> {
    try {
      await this.stage(source, () => plan)
      return await this.commit()
    } catch (error) {
      await this.discard(error)
      throw error
    }
  }

  /** Gives the size of what arrived. It rejects at the first failure, whatever still hangs. */
  stage(source: Readable, makePlan: MakePlan<Result>): Promise<number> {
    source.on('error', this.#fail)
    return new Promise((resolve, reject) => {
      this.#reject = reject
      this.#checkAlive()
      this.#stage(source, makePlan).then(resolve, this.#fail)
    })
  }

  /** For a store whose progress does not show in how it reads. */
  keepAlive(): void {
    this.#timer?.extend()
  }

  /** Once it has begun, only the timeout ends the wait for it. */
  commit(): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#checkAlive()
      if (!this.#commit || this.#isCommitting) throw new Error('Nothing is staged to commit')
      this.#reject = reject
      this.#isCommitting = true
      this.#timer?.restart()
      this.#blameStore(this.#commit).then(
        (result) => {
          this.#end()
          resolve(result)
        },
        (error: unknown) => {
          this.#isCommitting = false
          this.#fail(error)
        },
      )
    })
  }

  /** Resolves once nothing is left. It does nothing to a commit that has begun, and never rejects. */
  discard(reason: unknown): Promise<void> | undefined {
    if (!this.#isCommitting) this.#fail(reason)
    return this.#released
  }

  async #stage(source: Readable, makePlan: MakePlan<Result>): Promise<number> {
    const plan = await makePlan()
    const { committer } = plan
    this.#checkAlive()
    this.#committer = committer
    this.#admitting = this.#blameStore(() => committer.admit?.() ?? false)
    const isStored = await this.#admitting
    const measurement = new Measurement(plan.size, plan.contentMd5)
    await measurement.expect(plan.object.checksums)
    this.#checkAlive()

    const { body, typed, arrived, inspected } = this.#read(source, plan, measurement)
    let object = typed ? { ...plan.object, contentType: await typed } : plan.object
    this.#checkAlive()
    let output = { body, measured: arrived }
    if (plan.transform && !isStored) {
      const transformed = await plan.transform(body)
      output = this.#readTransformed(transformed.body, body)
      const { contentType = object.contentType } = transformed
      object = { ...object, contentType, checksums: {} }
    }
    if (isStored) body.destroy()
    else
      this.#staging = this.#blameStore(() =>
        this.#store.stage(object, output.body, this.#signalled()),
      )

    const [{ size }, measured, staged = NOT_STAGED] = await Promise.all([
      arrived,
      output.measured,
      this.#staging,
    ])
    // A scan may take its time over a file that has arrived; whoever sent it can end the wait.
    this.#timer?.pause()
    await inspected
    this.#checkAlive()
    const result = { ...measured, checksums: object.checksums }
    // V8 treats a function written straight into a property as long-lived, with all that it holds.
    const commit = (): Promise<Result> => committer.commit(staged, result, this.#signalled())
    this.#commit = commit
    return size
  }

  /** Starts the checks on the bytes that arrive. */
  #read(source: Readable, plan: WritePlan<Result>, measurement: Measurement): Reading {
    const { chooseType, inspect, onProgress, areChunksUnshared } = plan
    const tee = new Tee(source, (waitsFor) => {
      if (waitsFor === 'source' && !this.#options.readsStore) this.#timer?.pause()
      else this.#timer?.restart()
    })
    this.#tees.push(tee)
    const body = tee.branch()
    const inspected = inspect && readWith(inspect, tee.branch()).catch(this.#fail)
    const sample = chooseType && new Sample()
    const typed = sample && chooseType(sample).finally(() => sample.release())
    let mayFree = inspect || plan.transform ? undefined : areChunksUnshared

    const reading = tee.run((chunk) => {
      measurement.add(chunk)
      if (mayFree && measurement.size > NEVER_FREED_BYTES) {
        allowFreeing(body, mayFree)
        mayFree = undefined
      }
      sample?.write(chunk)
      const outcome = onProgress?.(measurement.size)
      if (outcome) Promise.resolve(outcome).catch(this.#fail)
      if (this.#options.readsStore) this.keepAlive()
    })
    const arrived = reading.then(() => {
      const measured = measurement.end()
      sample?.end()
      // Only now do the readers see an end, so none takes a refused file for a whole one.
      tee.end()
      return measured
    })
    arrived.catch(this.#fail)
    return { body, typed, arrived, inspected }
  }

  #readTransformed(
    given: PutBody,
    input: Readable,
  ): { body: Readable; measured: Promise<Measured> } {
    const output = (this.#transformed = toByteStream('transform', given))
    if (this.#failure) output.destroy()
    this.#checkAlive()
    const tee = new Tee(output)
    this.#tees.push(tee)
    const body = tee.branch()
    const measurement = new Measurement()
    const reading = tee.run((chunk) => {
      measurement.add(chunk)
      this.keepAlive()
    })
    const measured = reading.then(() => {
      // What the hook has left unread must still pass the checks.
      input.destroy()
      tee.end()
      return measurement.end()
    })
    return { body, measured }
  }

  /** Most writes never need a signal, which is costly to make. A wrapper may spread this. */
  #signalled(): Signalled {
    const controller = this.#controller
    return {
      get signal() {
        return controller.signal
      },
    }
  }

  async #blameStore<Value>(work: () => Value | Promise<Value>): Promise<Value> {
    try {
      return await work()
    } catch (error) {
      throw this.#options.toFault?.(error) ?? error
    }
  }

  #checkAlive(): void {
    if (this.#failure) throw this.#failure
  }

  readonly #fail = (thrown: unknown): void => {
    if (this.#hasEnded && !this.#failure) return
    const failure = (this.#failure ??= toError(thrown))
    this.#end()
    for (const tee of this.#tees) tee.destroy(failure)
    this.#transformed?.destroy()
    this.#controller.abort(failure)
    // A commit that has timed out may yet succeed.
    if (!this.#isCommitting) this.#released ??= this.#release()
    this.#reject?.(failure)
  }

  #end(): void {
    if (this.#hasEnded) return
    this.#hasEnded = true
    this.#timer?.stop()
    this.#options.onEnd?.()
  }

  async #release(): Promise<void> {
    const admitted = this.#admitting?.catch(() => undefined)
    const staged = this.#staging?.catch(() => undefined)
    await Promise.all([
      orWarn('discard a refused upload', async () => (await staged)?.discard()),
      orWarn('release the claim of a failed upload', async () => {
        await admitted
        await this.#committer?.release?.()
      }),
    ])
  }
}

interface Reading {
  readonly body: Readable
  readonly typed: Promise<string> | undefined
  readonly arrived: Promise<Measured>
  readonly inspected: Promise<void> | undefined
}

async function readWith(reader: (stream: Readable) => unknown, stream: Readable): Promise<void> {
  await reader(stream)
  stream.destroy()
}

/** The write has its error already, so a fault in the clean-up only warns. */
export async function orWarn(description: string, cleanUp: () => Promise<void>): Promise<void> {
  try {
    await cleanUp()
  } catch (error) {
    const detail = error instanceof Error ? error.message : undefined
    process.emitWarning(`express-s3-post could not ${description}`, { detail })
  }
}
