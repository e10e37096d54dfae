import { missingPart, S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { hasMultipartUploads } from '../../stores/direct-access.js'
import { untilAborted } from '../../stores/races.js'
import { GRACE } from '../options.js'
import type { Outcome } from '../send-result.js'
import { joinParts } from './join.js'
import type { UploadInParts } from './upload-in-parts.js'

/** How long an outcome waits for the client's next request, in milliseconds. */
const KEPT_FOR = 300_000
const LONGEST_TIMER = 2 ** 31 - 1

/** The work of `complete`. It goes on when its request ends, and tells the app how it failed. */
class Completion {
  readonly outcome: Promise<Outcome>
  readonly #upload: UploadInParts
  #isCommitting = false

  constructor(upload: UploadInParts) {
    this.#upload = upload
    // No client can end a hook that never returns, so the time when the parts are swept does.
    const left = upload.ticket.expires * 1000 + GRACE - Date.now()
    const giveUp = (): void => void this.stop(new S3Error('ServiceUnavailable'))
    const timer = setTimeout(giveUp, Math.min(Math.max(left, 0), LONGEST_TIMER)).unref()
    this.outcome = this.#run().finally(() => clearTimeout(timer))
    this.outcome.catch((error: unknown) => upload.report(error))
  }

  /** False if it is too late. */
  stop(reason: S3Error): boolean {
    if (!this.#isCommitting) this.#upload.abort(reason)
    return !this.#isCommitting
  }

  async #run(): Promise<Outcome> {
    const upload = this.#upload
    const { settings, folder, view, req } = upload
    const found = await untilAborted(view.signal, () => upload.look())
    const object = found.object ?? (await this.#storeOrFind())
    this.#isCommitting = true
    // Before `afterUpload`, which may move the object and so leave no other trace of it.
    if (found.marker?.outcome !== 'completed') await folder.mark({ outcome: 'completed' })
    const removing = upload.removeParts()
    try {
      return { object, result: await settings.route.afterUpload?.({ ...view, object }, req) }
    } finally {
      await removing
    }
  }

  async #storeOrFind(): Promise<ObjectInfo> {
    try {
      return await this.#store()
    } catch (error) {
      this.#isCommitting = false
      // Another process may have finished the upload, and removed the parts under this one.
      const object = await this.#upload.findObject().catch(() => undefined)
      if (object) return object
      throw error
    }
  }

  async #store(): Promise<ObjectInfo> {
    const upload = this.#upload
    const { folder } = upload
    for await (const { part, hasArrived } of folder.survey(1)) {
      if (!hasArrived) throw missingPart(part)
    }
    const removeNote = hasMultipartUploads(upload.settings.store) && (await folder.noteJoin())
    const write = await upload.judgeBytes(() => joinParts(upload))
    try {
      // The join may have taken long enough for another process to cancel the upload.
      upload.checkNotEnded(await folder.readMarker())
      this.#isCommitting = true
      const object = await write.commit()
      // A note that stays only costs the sweep a look.
      if (removeNote) await removeNote().catch(() => undefined)
      return object
    } catch (error) {
      await write.discard(error)
      throw error
    }
  }
}

interface Kept {
  readonly completion: Completion
  readonly forget: () => void
}

/** A route's completions in this process: those that run, and those whose client has yet to hear. */
export class Completions {
  readonly #byId = new Map<string, Kept>()

  /** Joins the upload's completion, or starts it. Call `forget` once the client has its outcome. */
  join(upload: UploadInParts): Kept {
    return this.#byId.get(upload.view.id) ?? this.#start(upload)
  }

  /** False if the upload is being committed, or has been. */
  stop(id: string, reason: S3Error): boolean {
    const kept = this.#byId.get(id)
    if (kept?.completion.stop(reason) === false) return false
    kept?.forget()
    return true
  }

  #start(upload: UploadInParts): Kept {
    const { id } = upload.view
    let timer: NodeJS.Timeout | undefined
    const forget = (): void => {
      clearTimeout(timer)
      if (this.#byId.get(id) === kept) this.#byId.delete(id)
    }
    const kept = { completion: new Completion(upload), forget }
    const keep = (): void => void (timer = setTimeout(forget, KEPT_FOR).unref())
    kept.completion.outcome.then(keep, keep)
    this.#byId.set(id, kept)
    return kept
  }
}
