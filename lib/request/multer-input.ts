import type { IncomingMessage } from 'node:http'
import { replacePipe } from '../runtime/multer-pipe.js'
import type { FormBody } from './form-body.js'
import { setRequestBody } from './request-body.js'
import type { UploadState } from './upload-state.js'

/** Makes whichever multer follows read the canonical form. */
export function feedMulter(req: IncomingMessage, state: UploadState, body: FormBody): void {
  replacePipe(req, body.canonical.contentType, {
    pipe(parser) {
      // Multer has just emptied `req.body`.
      setRequestBody(req, state)
      if (state.failure) parser.destroy(state.failure)
      else body.pipe(parser)
    },
    unpipe() {
      if (!body.piped && !state.failure) return false
      body.stop()
      return true
    },
  })
}
