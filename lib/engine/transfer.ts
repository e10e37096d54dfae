import { AsyncResource } from 'node:async_hooks'
import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { checkFileType } from '../file-types/allowed-types.js'
import { LONG_SAMPLE_BYTES, Sample } from '../file-types/sample.js'
import type { TypeList } from '../file-types/type-list.js'
import { checkKey } from '../protocol/object/names.js'
import { declaredType } from '../protocol/object/object-fields.js'
import type { NewObject } from '../protocol/object/object.js'
import type { CheckedForm, UploadState } from '../request/upload-state.js'
import { getUpload } from '../request/upload.js'
import { areChunksUnshared, NEVER_FREED_BYTES } from '../runtime/chunk-ownership.js'
import { allowFreeing } from '../runtime/free-chunks.js'
import { Digests } from '../stores/digests.js'
import { checkSupport } from '../stores/store-errors.js'
import { measureFile, type Measurement } from './measure-file.js'
import type { StorageSettings } from './options.js'
import { checkAbsent, claimForm } from './preconditions.js'
import { Tee } from './tee.js'
import { UploadResources } from './upload-resources.js'

/** Room for a whole sample, which is gathered before the store starts to read. */
const BUFFERED_BYTES = LONG_SAMPLE_BYTES

/** Takes one file from multer to the store, up to but not including the commit. */
export class Transfer<Req extends IncomingMessage> {
  readonly #settings: StorageSettings<Req>
  readonly #req: Req
  readonly #state: UploadState
  readonly #checked: CheckedForm
  readonly #resources: UploadResources

  constructor(settings: StorageSettings<Req>, req: Req, state: UploadState, freeSlot: () => void) {
    this.#settings = settings
    this.#req = req
    this.#state = state
    this.#checked = state.need('checked', 'policyStorage()')
    this.#resources = new UploadResources(state, settings.storeTimeout, freeSlot)
  }

  /** Stages the file, and leaves in the request's state the means to commit it. */
  async stage(file: Readable): Promise<Measurement> {
    const resources = this.#resources
    const { store, overwrite, typeList } = this.#settings
    const requested = await this.#checkPreconditions()
    const digests = await Digests.for(this.#checked.contentMd5, requested.checksums)
    this.#state.checkAlive()

    const { body, sample, measured, inspected } = this.#startStreaming(file, digests)
    const object =
      typeList && sample ? await this.#checkType(typeList, requested, sample) : requested
    this.#state.checkAlive()
    const [measurement] = await Promise.all([measured, resources.stage(store, object, body)])
    // A scan may take its time over a file that has arrived; the client can end the wait.
    resources.storeTimer.pause()
    await inspected
    this.#state.checkAlive()

    const { size, md5 } = measurement
    const result = { size, md5, checksums: object.checksums, ifAbsent: !overwrite }
    this.#state.progress.staged = { size, commit: () => resources.commit(result) }
    return measurement
  }

  /** The checks that need no byte of the file. */
  async #checkPreconditions(): Promise<NewObject> {
    const { store, key, overwrite, singleUse } = this.#settings
    let { object } = this.#checked
    checkSupport(store, object)
    if (key) {
      const chosen: unknown = await key(getUpload(this.#req), this.#req)
      if (typeof chosen !== 'string') throw new TypeError('The "key" option must return a string')
      checkKey(chosen)
      object = { ...object, key: chosen }
    }
    if (singleUse) {
      this.#state.checkAlive()
      const authentication = this.#state.need('authentication', 'policyStorage()')
      await this.#resources.claim(claimForm(singleUse, authentication, this.#checked))
    }
    if (!overwrite) await checkAbsent(store, object)
    return object
  }

  #startStreaming(file: Readable, digests: Digests): Streams {
    const { storeTimer } = this.#resources
    const sample = this.#settings.typeList && new Sample()
    const tee = new Tee(() => {
      if (file.readableEnded) return
      storeTimer.pause()
      file.resume()
    })
    this.#state.onAbort((reason) => tee.destroy(reason))
    const body = tee.branch(BUFFERED_BYTES)
    const inspected = this.#inspect(tee)
    const reportProgress = this.#progressReporter()
    let freeFrom = inspected ? Infinity : NEVER_FREED_BYTES

    storeTimer.pause()
    const measured = measureFile(file, this.#checked.size, digests, (chunk, size) => {
      if (size > freeFrom) {
        freeFrom = Infinity
        allowFreeing(body, () => areChunksUnshared(this.#req, file))
      }
      sample?.write(chunk)
      reportProgress?.(size)
      if (tee.write(chunk)) return
      file.pause()
      storeTimer.restart()
    }).then((measurement) => {
      // Only now does the store see an end, so it never takes a refused file for a whole one.
      sample?.end()
      tee.end()
      storeTimer.restart()
      return measurement
    })
    measured.catch(this.#abort)
    return { body, sample, measured, inspected }
  }

  #inspect(tee: Tee): Promise<void> | undefined {
    const { inspect } = this.#settings
    if (!inspect) return undefined
    const stream = tee.branch(BUFFERED_BYTES)
    return (async () => {
      await inspect(stream, getUpload(this.#req), this.#req)
      stream.destroy()
    })().catch(this.#abort)
  }

  #progressReporter(): ((size: number) => void) | undefined {
    const { onProgress } = this.#settings
    if (!onProgress) return undefined
    const upload = getUpload(this.#req)
    // Chunks come from the socket, outside the request's AsyncLocalStorage context.
    return AsyncResource.bind((size: number) => {
      const outcome = onProgress(size, upload, this.#req)
      if (outcome) Promise.resolve(outcome).catch(this.#abort)
    })
  }

  async #checkType(list: TypeList, object: NewObject, sample: Sample): Promise<NewObject> {
    const { filename } = getUpload(this.#req)
    const labels = { key: object.key, filename, contentType: declaredType(this.#checked.fields) }
    try {
      return { ...object, contentType: await checkFileType(list, labels, sample) }
    } finally {
      sample.release()
    }
  }

  readonly #abort = (error: unknown): void => void this.#state.abort(error)
}

interface Streams {
  readonly body: Readable
  readonly sample: Sample | undefined
  readonly measured: Promise<Measurement>
  readonly inspected: Promise<void> | undefined
}
