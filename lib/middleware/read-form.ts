import type { IncomingMessage } from 'node:http'
import {
  aBoolean,
  aText,
  aTimeout,
  checkOptions,
  listOf,
  wholeNumber,
  type Rules,
} from '../options.js'
import { parseAppFields } from '../protocol/multipart/app-fields.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { aBucket, resolveBucket, type BucketOption } from '../request/bucket.js'
import { discardBodyAfterResponse } from '../request/discard-body.js'
import { FormBody } from '../request/form-body.js'
import { createAppBody, setRequestBody } from '../request/request-body.js'
import { findState, isAnsweredByApp, stateOf, UploadState } from '../request/upload-state.js'
import { endTypeOverride, overrideTypeForMulter } from '../runtime/multer-headers.js'
import { replacePipe } from '../runtime/multer-pipe.js'
import { nextTurn } from '../runtime/next-turn.js'
import { sendContinue } from '../runtime/send-continue.js'
import { chain, step } from './step.js'

export interface ReadFormOptions<Req extends IncomingMessage = AppRequest> {
  bucket: BucketOption<Req>
  /** The app's own fields, such as `['title', 'tags[]']`. They need no condition, and go into `req.body`. */
  appFields?: readonly string[]
  /** How many bytes may come before the file. Default 20,480, as on S3. */
  maxFieldsSize?: number
  /** Uses the type that the browser gave the file when a condition needs a Content-Type field. */
  contentTypeFromFile?: boolean
  /** How long the client may send nothing, in milliseconds. Default 60,000. */
  idleTimeout?: number
}

export const readFormRules: Rules<ReadFormOptions> = {
  bucket: aBucket,
  appFields: listOf(aText),
  maxFieldsSize: wholeNumber(1, 2 ** 28),
  contentTypeFromFile: aBoolean,
  idleTimeout: aTimeout,
}

/** Reads the form's fields, and leaves its file unread. */
export function readForm<Req extends IncomingMessage = AppRequest>(
  options: ReadFormOptions<Req>,
): Middleware {
  return chain([readFields(options), step(prepareForOwnMulter)])
}

/** `readForm` for a chain that ends in `storeFile`. It patches nothing on the request. */
export function readFields<Req extends IncomingMessage>(options: ReadFormOptions<Req>): Middleware {
  checkOptions('readForm', options, readFormRules)
  const { contentTypeFromFile = false, idleTimeout = 60_000, maxFieldsSize } = options
  const appFields = parseAppFields('readForm', options.appFields ?? [])
  const formOptions = { idleTimeout, appFields, maxFieldsSize }

  return step(async (req, res) => {
    if (findState(req)) throw new Error('readForm() has run on this request already')
    let body: FormBody | undefined = undefined
    const discardBody = discardBodyAfterResponse(req, res, () => body?.received ?? 0)
    const state = new UploadState(req, res, discardBody)
    // A listener in front, such as a byte counter, has set the body flowing.
    if (req.readableFlowing) req.pause()
    await nextTurn()
    const bucket = await resolveBucket(options.bucket, req as Req)
    state.checkAlive()

    body = new FormBody(req, formOptions, (error) => void state.abort(error))
    // Multer would pass the reason on, to an error handler that may cut the app's answer off.
    state.onAbort((reason) => body.stop(reason, { tellParser: !isAnsweredByApp(reason) }))
    sendContinue(req, res)
    const head = await body.readHead()
    const appBody = createAppBody(appFields, head)
    state.progress.form = { bucket, contentTypeFromFile, body, appFields, appBody, ...head }
    setRequestBody(req, state)
  })
}

/** Makes whichever multer follows read the canonical form. */
function prepareForOwnMulter(req: IncomingMessage): undefined {
  const state = stateOf(req, 'readForm()')
  const { body } = state.need('form', 'readForm()')
  overrideTypeForMulter(req, body.canonical.contentType)
  replacePipe(req, {
    pipe(parser) {
      if (!endTypeOverride(req) && !body.piped) {
        void state.abort(new Error('After readForm(), only multer can read the request'))
      }
      // Multer has just emptied `req.body`.
      setRequestBody(req, state)
      if (!state.failure) body.pipe(parser)
      else if (!isAnsweredByApp(state.failure)) parser.destroy(state.failure)
    },
    unpipe() {
      if (!body.piped && !state.failure) return false
      body.stop()
      return true
    },
  })
}
