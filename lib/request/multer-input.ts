import type { IncomingMessage } from 'node:http'
import { endTypeOverride, overrideTypeForMulter } from '../runtime/multer-headers.js'
import { replacePipe } from '../runtime/multer-pipe.js'
import type { FormBody } from './form-body.js'
import { setRequestBody } from './request-body.js'
import { isAnsweredByApp, type UploadState } from './upload-state.js'

/** Makes whichever multer follows read the canonical form. */
export function prepareForMulter(req: IncomingMessage, state: UploadState, body: FormBody): void {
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
