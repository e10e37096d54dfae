import { randomUUID } from 'node:crypto'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { clientGone, S3Error, toError } from '../protocol/errors.js'
import type { Fields } from '../protocol/fields.js'
import type { AppFields } from '../protocol/multipart/app-fields.js'
import type { FormHead } from '../protocol/multipart/form-head.js'
import type { NewObject, ObjectInfo } from '../protocol/object/object.js'
import type { SizeRange } from '../protocol/policy/conditions.js'
import type { Policy } from '../protocol/policy/policy.js'
import type { SignatureVersion } from '../protocol/signing/signature.js'
import { toDictionaryMode } from '../runtime/dictionary-mode.js'
import { passedThroughMulter } from '../runtime/multer-errors.js'
import { settledWithin } from '../stores/races.js'
import type { FormBody } from './form-body.js'
import { hasResponseBegun, pendingResponse, watchResponse } from './response-state.js'

export interface ReceivedForm extends FormHead {
  readonly bucket: string
  readonly contentTypeFromFile: boolean
  readonly body: FormBody
  readonly appFields: AppFields
  /** What `req.body` is, where the route has `appFields`. */
  readonly appBody: Record<string, unknown> | undefined
}

export type Authentication =
  | { readonly signed: true; readonly accessKeyId: string; readonly version: SignatureVersion }
  | { readonly signed: false; readonly trusts: (origin: string) => boolean }

/** What a form that has passed every check may store. */
interface CheckedForm {
  readonly fields: Fields
  readonly object: NewObject
  readonly size: SizeRange
  /** When the policy expires on the real clock, which a ledger goes by. */
  readonly expires: Date | undefined
}

/** What a route knows of an upload better than its form does. */
interface Granted {
  readonly members: { id: string; key: string; filename: string; context: unknown }
  readonly fields: Fields
}

/** What each step leaves for the later ones. */
interface Progress {
  form: ReceivedForm
  authentication: Authentication
  decoded: { readonly policy: Policy | undefined }
  granted: Granted
  checked: CheckedForm
  staged: { readonly size: number; commit(): Promise<ObjectInfo> }
  object: ObjectInfo
}

const PROVIDERS: Record<keyof Progress, string> = {
  form: 'readForm()',
  authentication: 'verifySignature()',
  decoded: 'decodePolicy()',
  granted: 'uploadRoute()',
  checked: 'enforceConditions()',
  staged: 'multer({ storage: policyStorage() })',
  object: 'storeFile() or commitFile()',
}

/** A registered symbol, so that the ESM and CommonJS builds find each other's state. */
const STATE = Symbol.for('express-s3-post.state')
const ANSWERED = Symbol.for('express-s3-post.answered')
/** How long an error response waits for a store that is slow to clean up. */
const CLEAN_UP_GRACE = 1000

type RequestWithState = IncomingMessage & { [STATE]?: UploadState }
/** May give a promise, which `abort` waits for. */
type CleanUp = (reason: Error) => unknown

export function newRequestId(): string {
  const uuid = randomUUID()
  return (uuid.slice(0, 8) + uuid.slice(-8)).toUpperCase()
}

export function findState(req: RequestWithState): UploadState | undefined {
  return req[STATE]
}

export function stateOf(req: IncomingMessage, step: string): UploadState {
  const state = findState(req)
  if (!state) throw missingStep('form', step)
  return state
}

function missingStep(name: keyof Progress, step: string): Error {
  return new Error(`${step} needs ${PROVIDERS[name]} to run before it`)
}

/** One request's progress through the steps. Once it has failed, every later step throws. */
export class UploadState {
  readonly requestId = newRequestId()
  readonly progress: Partial<Progress> = {}
  readonly res: ServerResponse
  /** From then on the object may be stored, even if the client leaves. */
  commitBegun = false
  #failure: Error | undefined
  readonly #controller = new AbortController()
  #cleanUps: CleanUp[] = []
  #cleaned: Promise<void> = Promise.resolve()

  /** `onEarlyResponse` is called when a response begins before the commit. */
  constructor(req: RequestWithState, res: ServerResponse, onEarlyResponse: () => void) {
    this.res = res
    toDictionaryMode(req, 'httpVersion')
    toDictionaryMode(res, 'sendDate')
    req[STATE] = this
    if (res.destroyed || req.socket.destroyed) void this.abort(clientGone())
    const response = watchResponse(res)
    response.onBegin(() => {
      if (this.commitBegun) return
      if (!this.#failure) void this.abort(answeredByApp())
      onEarlyResponse()
    })
    response.onEnd(() => {
      if (this.#failure) this.#controller.abort(this.#failure)
      else if (!this.answered) void this.abort(clientGone())
      else if (!this.progress.object) void this.abort(answeredByApp())
    })
  }

  /** Whether a whole response has been written. HTTP/2 also ends one whose client has left. */
  get answered(): boolean {
    return this.res.writableEnded && hasResponseBegun(this.res)
  }

  get failure(): Error | undefined {
    return this.#failure
  }

  get signal(): AbortSignal {
    return this.#controller.signal
  }

  /** What an earlier step left. Throws, naming that step, if it has not run. */
  need<Name extends keyof Progress>(name: Name, step: string): Progress[Name] {
    const value = this.progress[name]
    if (value === undefined) throw this.#failure ?? missingStep(name, step)
    return value
  }

  /** Throws if the upload has failed, or if the app has begun its own answer. */
  checkAlive(): void {
    if (this.#failure) throw this.#failure
    if (hasResponseBegun(this.res)) throw answeredByApp()
  }

  onAbort(cleanUp: CleanUp): void {
    this.#cleanUps.push(cleanUp)
  }

  /** Fails the upload. The first reason is kept. Resolves once its resources are released. */
  abort(thrown: unknown): Promise<void> {
    if (this.#failure) return this.#cleaned
    const reason = (this.#failure = toError(thrown))
    // The app's answer may depend on the signal, which then waits for the response to end.
    if (!isAnsweredByApp(reason) || this.answered) this.#controller.abort(reason)
    return (this.#cleaned = waitForCleanUp(
      this.#cleanUps.splice(0).map((cleanUp) => cleanUp(reason)),
    ))
  }
}

/** Waits for those that are promises, but not for long. */
export async function waitForCleanUp(outcomes: readonly unknown[]): Promise<void> {
  if (outcomes.some(Boolean)) await settledWithin(CLEAN_UP_GRACE, Promise.allSettled(outcomes))
}

export function answeredByApp(): S3Error {
  const hint = 'The app answered before the upload was stored.'
  return Object.defineProperty(new S3Error('AccessDenied', { hint }), ANSWERED, { value: true })
}

/** Whether an upload failed because the app answered it. No error handler needs to hear of that. */
export function isAnsweredByApp(failure: Error | undefined): boolean {
  return failure !== undefined && ANSWERED in failure
}

/** Fails the upload. Gives the error once nothing of the upload is left. */
export async function failUpload(req: IncomingMessage, thrown: unknown): Promise<Error> {
  const state = findState(req)
  let error = toError(thrown)
  // Multer reports a client that has left with a plain Error.
  if (passedThroughMulter(error) && req.socket.destroyed) error = state?.failure ?? clientGone()
  await state?.abort(error)
  return error
}

/**
 * Fails the upload and passes the error on. An error handler would cut off an answer that the app
 * has begun, so then a fault waits for that answer, and a refusal is not passed on at all.
 */
export function refuse(req: IncomingMessage, thrown: unknown, next: (error: Error) => void): void {
  void failUpload(req, thrown).then(async (error) => {
    if (isAnsweredByApp(error)) return
    const state = findState(req)
    if (state) await pendingResponse(state.res)
    const isRefusal = error instanceof S3Error && error.status < 500
    if (!isRefusal || !state?.answered) next(error)
  })
}
