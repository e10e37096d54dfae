import { isRecord, wholeNumber } from '../options.js'
import { tooLarge } from '../protocol/errors.js'
import { cleanFilename } from './filename.js'
import { badRequest } from './read-json.js'
import type { RequestedFile } from './types.js'

const aSize = wholeNumber(0)

/** Checks the JSON of a request for a form. Its size is undefined if the client declared none. */
export function readRequestedFile(json: unknown): Omit<RequestedFile, 'size'> & { size?: number } {
  if (!isRecord(json)) throw badRequest('Send an object: { name, size, type, input }.')
  const { name, input } = json
  // Uploaders give null for what they do not know.
  const size = json.size ?? undefined
  const type = json.type ?? ''
  if (typeof name !== 'string') throw badRequest('"name" must be a string.')
  if (size !== undefined && !aSize.accepts(size)) {
    throw badRequest(`"size" must be ${aSize.expects}.`)
  }
  if (typeof type !== 'string' || !/^[ -~]{0,255}$/.test(type)) {
    throw badRequest('"type" must be a media type, such as "image/png".')
  }
  return { name: cleanFilename(name), size: size as number | undefined, type: type.trim(), input }
}

export function checkDeclaredSize(size: number | undefined, max: number): void {
  if (size !== undefined && size > max) throw tooLarge(size, max)
}
