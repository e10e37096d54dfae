import type { IncomingMessage } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { labelsOf, type Target } from '../../engine/plan.js'
import { typeFromStart } from '../../file-types/allowed-types.js'
import { LONG_SAMPLE_BYTES } from '../../file-types/sample.js'
import { S3Error, tooLarge } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { setUpload } from '../../request/upload.js'
import { toS3Error } from '../../response/to-s3-error.js'
import { blameStore } from '../../stores/store-errors.js'
import { CommitRule } from '../../stores/writing/commit-rule.js'
import { targetOf } from '../grant.js'
import { GRACE } from '../options.js'
import { askBeforeUpload } from '../receive-upload.js'
import type { RouteUpload } from '../types.js'
import { markerFor, PartsFolder, refusalFor, type Marker } from './folder.js'
import type { Listeners } from './listeners.js'
import type { PartsSettings } from './settings.js'
import type { Ticket } from './ticket.js'

/** Refusals that say nothing of the file's bytes, and so leave the upload open. */
const NOT_OF_BYTES = ['InvalidPart', 'NoSuchUpload', 'PreconditionFailed']

/** One request's hold on an upload in parts: its ticket, and what the store says of it. */
export class UploadInParts {
  readonly settings: PartsSettings
  readonly ticket: Ticket
  readonly req: IncomingMessage
  readonly target: Target
  readonly folder: PartsFolder
  /** What the hooks get. */
  readonly view: RouteUpload
  readonly #rule: CommitRule
  readonly #listeners: Listeners
  readonly #controller = new AbortController()
  /** Whoever wrote the marker has told the app. */
  #wasTold = false

  constructor(
    settings: PartsSettings,
    listeners: Listeners,
    ticket: Ticket,
    req: IncomingMessage,
    requestId: string,
  ) {
    const { route, store } = settings
    const { grant, accessKeyId } = ticket
    const { id, bucket, key, filename, context } = grant
    this.settings = settings
    this.ticket = ticket
    this.req = req
    this.target = { ...targetOf(grant, route.maxFileSize), repeat: 'by-id' }
    const { object, repeat } = this.target
    this.folder = new PartsFolder(store, ticket, object.encryption)
    this.#rule = new CommitRule(store, object, { overwrite: route.storage.overwrite, repeat })
    this.#listeners = listeners
    const fields = new Map([['bucket', bucket], ['key', key], ...this.target.fields])
    const { signal } = this.#controller
    this.view = Object.freeze({
      requestId,
      id,
      bucket,
      key,
      filename,
      context,
      fields,
      accessKeyId,
      signal,
    })
    setUpload(req, this.view)
  }

  /** Gives the upload's object if it stands. Otherwise it throws, unless the upload may go on. */
  async look(): Promise<{ object?: ObjectInfo; marker?: Marker }> {
    this.checkExpiry(GRACE)
    // In this order: a completion commits before it writes the marker.
    const marker = await this.folder.readMarker()
    const existing = await blameStore(this.#rule.look())
    if (existing.from === 'this-form') return { object: existing.object, marker }
    this.checkNotEnded(marker)
    this.checkExpiry()
    this.#rule.checkReplaceable(existing)
    const { min, max } = this.target.size
    if (min > max) throw tooLarge(min, max)
    await askBeforeUpload(this.settings.route, this.req)
    return {}
  }

  async findObject(): Promise<ObjectInfo | undefined> {
    const existing = await blameStore(this.#rule.look())
    return existing.from === 'this-form' ? existing.object : undefined
  }

  checkNotEnded(marker: Marker | undefined): void {
    if (!marker) return
    this.#wasTold = true
    throw refusalFor(marker)
  }

  checkExpiry(grace = 0): void {
    if (Date.now() <= this.ticket.expires * 1000 + grace) return
    throw new S3Error('AccessDenied', { reason: 'expired', hint: 'The ticket has expired.' })
  }

  /** Throws for a first part that is plainly wrong. True if the type needs no later part. */
  async checkFirstPart(): Promise<boolean> {
    const { typeList } = this.settings.route.storage
    if (!typeList) return true
    const start = await blameStore(buffer(await this.folder.open(1, LONG_SAMPLE_BYTES)))
    return (await typeFromStart(typeList, labelsOf(this.target), start)) !== undefined
  }

  /** Runs checks of the file's bytes. What they refuse stays refused. */
  async judgeBytes<Result>(checks: () => Promise<Result>): Promise<Result> {
    try {
      return await checks()
    } catch (thrown) {
      const error = toS3Error(thrown)
      if (error.status < 500 && error.status !== 429 && !NOT_OF_BYTES.includes(error.code)) {
        await this.#orTell(this.folder.mark(markerFor(error)))
        await this.removeParts()
      }
      throw thrown
    }
  }

  /** What stays is left to the sweep. */
  removeParts(): Promise<void> {
    return this.#orTell(this.folder.removeParts())
  }

  abort(reason: unknown): void {
    this.#controller.abort(reason)
  }

  /** Tells the app how the upload failed. */
  report(error: unknown): void {
    this.abort(error)
    if (!this.#wasTold) this.#listeners.tell(error, this.req, this.view.id)
  }

  async #orTell(cleanUp: Promise<unknown>): Promise<void> {
    await blameStore(cleanUp).catch((error: unknown) => this.#listeners.tellFault(error, this.req))
  }
}
