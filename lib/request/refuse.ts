import type { IncomingMessage } from 'node:http'
import { toError } from '../protocol/errors.js'
import { passedThroughMulter } from '../runtime/multer-errors.js'
import { clientGone, findState } from './upload-state.js'

/** Fails the upload, and passes the error on once nothing of the upload is left. */
export function refuse(req: IncomingMessage, thrown: unknown, next: (error: Error) => void): void {
  const state = findState(req)
  let error = toError(thrown)
  // Multer reports a client that has left with a plain Error.
  if (passedThroughMulter(error) && req.socket.destroyed) error = state?.failure ?? clientGone()
  void Promise.resolve(state?.abort(error)).then(() => next(error))
}
