import type { IncomingMessage } from 'node:http'
import { S3Error, toError } from '../protocol/errors.js'
import { passedThroughMulter } from '../runtime/multer-errors.js'
import { pendingResponse } from './response-state.js'
import { clientGone, findState, isAnsweredByApp } from './upload-state.js'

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
