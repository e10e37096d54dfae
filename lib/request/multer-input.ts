import type { IncomingMessage } from 'node:http'
import { isIgnored, withoutSecrets } from '../protocol/fields.js'
import { replacePipe } from '../runtime/multer-pipe.js'
import type { FormBody } from './form-body.js'
import type { CheckedForm, UploadState } from './upload-state.js'

/** Makes whichever multer follows read the canonical form. */
export function feedMulter(req: IncomingMessage, state: UploadState, body: FormBody): void {
  replacePipe(req, body.canonical.contentType, {
    pipe(parser) {
      // Multer has just emptied `req.body`.
      if (state.progress.checked) showCheckedFields(req, state.progress.checked)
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

export function showCheckedFields(
  req: IncomingMessage & { body?: unknown },
  checked: CheckedForm,
): void {
  const shown = Object.create(null) as Record<string, string>
  for (const [name, value] of withoutSecrets(checked.fields)) {
    if (!isIgnored(name)) shown[name] = value
  }
  req.body = shown
}
