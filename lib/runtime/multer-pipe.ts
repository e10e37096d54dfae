import type { IncomingMessage } from 'node:http'
import type { Writable } from 'node:stream'
import { isIgnored, withoutSecrets } from '../protocol/fields.js'
import type { FormBody } from '../request/form-body.js'
import type { Grant, UploadState } from '../request/upload-state.js'

/**
 * Makes the request yield the canonical form to whoever pipes it, which is how any multer reads.
 * Putting bytes back with `unshift` would not do: multer would then judge what follows the file.
 */
export function handOverToMulter(req: IncomingMessage, state: UploadState, body: FormBody): void {
  req.headers['content-type'] = body.canonical.contentType
  const request: { pipe: unknown; unpipe: unknown; readable: boolean } = req

  function pipe(parser: Writable): Writable {
    // Multer has just emptied `req.body`.
    if (state.progress.grant) showCheckedFields(req, state.progress.grant)
    if (state.failure) parser.destroy(state.failure)
    else body.pipe(parser)
    return parser
  }

  function unpipe(): IncomingMessage {
    if (!body.piped && !state.failure) return req
    body.stop()
    // Multer holds back an error until a readable request has ended, which could be gigabytes away.
    if (!req.readableEnded) request.readable = false
    return req
  }

  // V8 takes a function written straight into a property for long-lived, and all that it holds.
  request.pipe = pipe
  request.unpipe = unpipe
}

export function showCheckedFields(req: IncomingMessage & { body?: unknown }, grant: Grant): void {
  const checked = Object.create(null) as Record<string, string>
  for (const [name, value] of withoutSecrets(grant.fields)) {
    if (!isIgnored(name)) checked[name] = value
  }
  req.body = checked
}
