import type { EventEmitter } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { clientGone, hasAppMessage, S3Error, stockError, toError } from '../protocol/errors.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { hasResponseBegun } from '../request/response-state.js'
import { answeredByApp, newRequestId, waitForCleanUp } from '../request/upload-state.js'
import type { ObjectName, Store } from '../stores/store.js'
import { orWarn, type ObjectWrite } from '../stores/writing/object-write.js'
import type { WritePlan } from '../stores/writing/write-plan.js'

type Listed = Partial<ObjectName>

interface PendingFile {
  readonly write: ObjectWrite
  readonly filename: string
  /** Set once it is staged. */
  key?: string
}

interface MulterRequest extends IncomingMessage {
  file?: Listed
  files?: Listed[] | Record<string, Listed[]>
}

/** The files of one plain form, between multer and the commit. When one fails, all do. */
export class StagedFiles {
  readonly requestId = newRequestId()
  readonly #req: MulterRequest
  readonly #store: Store
  readonly #files: PendingFile[] = []
  readonly #controller = new AbortController()
  readonly #closing: EventEmitter
  readonly #onClose = (): void => void this.discard(clientGone())

  constructor(req: MulterRequest, res: ServerResponse | undefined, store: Store) {
    this.#req = req
    this.#store = store
    this.#closing = (res ?? req.socket).once('close', this.#onClose)
    if (req.socket.destroyed) this.#onClose()
    // It may have closed already, as after a timeout's answer.
    else if (res?.writableEnded) void this.discard(answeredByApp())
  }

  /** Aborts when the files are discarded. */
  get signal(): AbortSignal {
    return this.#controller.signal
  }

  async stage(
    write: ObjectWrite,
    file: Readable,
    filename: string,
    makePlan: () => Promise<WritePlan>,
  ): Promise<ObjectName & { size: number }> {
    const staged: PendingFile = { write, filename }
    this.#files.push(staged)
    try {
      this.signal.throwIfAborted()
      const planning = makePlan()
      const [size, { object }] = await Promise.all([write.stage(file, () => planning), planning])
      const { bucket, key } = object
      staged.key = key
      return { bucket, key, size }
    } catch (error) {
      await this.discard(withFilename(error, filename))
      throw this.signal.reason
    }
  }

  /** Commits the files that are still in `req.file` or `req.files`, and adds each object to its file. */
  async commit(res: ServerResponse): Promise<void> {
    try {
      if (this.#req.socket.destroyed) throw clientGone()
      if (hasResponseBegun(res)) throw answeredByApp()
      this.signal.throwIfAborted()
      const commits = await Promise.allSettled(
        this.#listed().map(([file, { write, filename }]) =>
          write.commit().then(
            (object) => ({ file, object }),
            (error: unknown) => Promise.reject(withFilename(error, filename)),
          ),
        ),
      )
      const stored = commits.filter((each) => each.status === 'fulfilled').map(({ value }) => value)
      const failed = commits.find((each) => each.status === 'rejected')
      if (failed) {
        await Promise.all(stored.map(({ object }) => this.#remove(object)))
        throw failed.reason
      }
      for (const { file, object } of stored)
        Object.assign(file, object, { mimetype: object.contentType })
    } catch (error) {
      await this.discard(error)
      throw error
    }
    await this.#release(new Error('The app dropped the file'))
  }

  async discard(reason: unknown): Promise<void> {
    this.#controller.abort(toError(reason))
    await this.#release(this.signal.reason)
  }

  #release(reason: unknown): Promise<void> {
    this.#closing.off('close', this.#onClose)
    return waitForCleanUp(this.#files.map(({ write }) => write.discard(reason)))
  }

  #listed(): [Listed, PendingFile][] {
    const { file, files = [] } = this.#req
    const byKey = new Map<string | undefined, PendingFile[]>()
    for (const each of this.#files) byKey.set(each.key, [...(byKey.get(each.key) ?? []), each])
    const listed = new Set([
      ...(file ? [file] : []),
      ...Object.values<Listed | Listed[]>(files).flat(),
    ])
    return [...listed].map((each) => {
      const staged = each.key === undefined ? undefined : byKey.get(each.key)?.shift()
      if (staged) return [each, staged]
      throw new Error('multerStorage: a file has lost the "key" that it was staged under')
    })
  }

  #remove({ bucket, key }: ObjectInfo): Promise<void> {
    return orWarn('remove a file of a failed request', () => this.#store.delete(bucket, key))
  }
}

/** Says which of the files a refusal of ours is about. The app's own errors stay as they are. */
function withFilename(error: unknown, Filename: string): Error {
  const isOurs = error instanceof S3Error && error.constructor === S3Error && !hasAppMessage(error)
  if (!isOurs || error.status >= 500) return toError(error)
  const { code, message, status, reason, hint, details } = error
  return stockError(code, { message, status, reason, hint, details: { ...details, Filename } })
}
