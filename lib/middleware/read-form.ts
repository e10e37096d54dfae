import type { IncomingMessage } from 'node:http'
import { aBoolean, aTimeout, checkOptions, type Rules } from '../options.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { aBucket, resolveBucket, type BucketOption } from '../request/bucket.js'
import { discardBodyAfterResponse } from '../request/discard-body.js'
import { FormBody } from '../request/form-body.js'
import { feedMulter } from '../request/multer-input.js'
import { findState, UploadState } from '../request/upload-state.js'
import { nextTurn } from '../runtime/next-turn.js'
import { sendContinue } from '../runtime/send-continue.js'
import { step } from './step.js'

export interface ReadFormOptions<Req extends IncomingMessage = AppRequest> {
  bucket: BucketOption<Req>
  /** Lets the file part's type stand in for a Content-Type field that a condition names. */
  contentTypeFromFile?: boolean
  /** How long the client may send nothing, in milliseconds. Default 60,000. */
  idleTimeout?: number
}

export const readFormRules: Rules<ReadFormOptions> = {
  bucket: aBucket,
  contentTypeFromFile: aBoolean,
  idleTimeout: aTimeout,
}

/** Reads the form's fields, and leaves its file unread. */
export function readForm<Req extends IncomingMessage = AppRequest>(
  options: ReadFormOptions<Req>,
): Middleware {
  checkOptions('readForm', options, readFormRules)
  const { contentTypeFromFile = false, idleTimeout = 60_000 } = options

  return step(async (req, res) => {
    if (findState(req)) throw new Error('readForm() has run on this request already')
    const state = new UploadState(req, res)
    discardBodyAfterResponse(req, res)
    await nextTurn()
    const bucket = await resolveBucket(options.bucket, req as Req)
    state.checkAlive()

    const body = new FormBody(req, idleTimeout, (error) => void state.abort(error))
    state.onAbort((reason) => body.stop(reason))
    sendContinue(req, res)
    const { fields, key, filename, fileType } = await body.readHead()
    state.progress.form = { fields, key, filename, fileType, bucket, contentTypeFromFile, body }
    feedMulter(req, state, body)
  })
}
