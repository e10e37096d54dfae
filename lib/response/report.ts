import type { IncomingMessage, ServerResponse } from 'node:http'
import type { S3Error } from '../protocol/errors.js'
import { watchResponse } from '../request/response-state.js'
import { findState } from '../request/upload-state.js'
import { findUpload, type Upload } from '../request/upload.js'
import { isUnreadableObject } from '../stores/store-errors.js'
import { toS3Error } from './to-s3-error.js'

export type OnRefused<Req, View = Upload> = (error: S3Error, req: Req, upload?: View) => unknown

export function logError(error: unknown): void {
  console.error('express-s3-post:', error)
}

/** Whether the server is to blame. Turning uploads away at its own limit is not a fault. */
export function isFault({ status, code, cause }: S3Error): boolean {
  return status >= 500 && (code !== 'SlowDown' || cause !== undefined)
}

/** Calls an app's listener so that neither a throw nor a rejection can end the process. */
export function callListener(call: () => unknown): void {
  new Promise((resolve) => resolve(call())).catch(logError)
}

/** Tells `onError` of a fault, and of the unreadable object behind a refusal. */
export function reportFault<Req>(
  onError: (error: unknown, req: Req) => unknown,
  error: S3Error,
  req: Req,
): void {
  if (!isFault(error) && !isUnreadableObject(error.cause)) return
  callListener(() => onError(error.cause ?? error, req))
}

const reported = new WeakMap<IncomingMessage, Set<unknown>>()

/** Tells `onRefused` how an upload failed, unless it has been told or the failure is a fault. */
export function reportRefusal<Req extends IncomingMessage>(
  onRefused: OnRefused<Req>,
  error: S3Error,
  req: IncomingMessage,
): void {
  const listeners = reported.get(req) ?? new Set()
  if (req.method !== 'POST' || isFault(error) || listeners.has(onRefused)) return
  reported.set(req, listeners.add(onRefused))
  const upload = findUpload(req)
  callListener(() => onRefused(error, req as Req, upload))
}

/** Reports what no step passes on: a client that left while one hangs, or the app's own answer. */
export function reportIfAbandoned<Req extends IncomingMessage>(
  onRefused: OnRefused<Req>,
  req: IncomingMessage,
  res: ServerResponse,
): void {
  watchResponse(res).onEnd(() => {
    // After the state's own listener, which is added later.
    void Promise.resolve().then(() => {
      const state = findState(req)
      if (state?.failure && !state.commitBegun)
        reportRefusal(onRefused, toS3Error(state.failure), req)
    })
  })
}
