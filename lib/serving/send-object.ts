import type { IncomingMessage, ServerResponse } from 'node:http'
import { S3Error } from '../protocol/errors.js'
import {
  checkPreconditions,
  isConditional,
  isNotModified,
  readRange,
} from '../protocol/object/conditional-requests.js'
import type { HeaderList } from '../protocol/object/headers.js'
import { isInPartsFolder } from '../protocol/object/names.js'
import { newRequestId } from '../request/upload-state.js'
import { setHeaders } from '../response/send.js'
import { REPLACED, retryWhileReplaced } from '../stores/races.js'
import { hasCostlyGet, type ByteRange } from '../stores/store.js'
import type { CheckAccess } from './access.js'
import type { BucketRedirect } from './direct-downloads.js'
import { getBody, getObject, headObject, type Lookup } from './find-object.js'
import type { ReadParameters } from './parameters.js'
import { asServed, notModifiedHeaders, objectHeaders, type Read } from './response-headers.js'
import { closeWithResponse, sendBody } from './send-body.js'

interface ObjectRequest {
  readonly lookup: Lookup
  readonly parameters: ReadParameters
  readonly checkAccess: CheckAccess
  readonly redirect: BucketRedirect | undefined
}

/** Looks the object up and answers. What is sent is the version that `checkAccess` allowed. */
export async function sendObject(
  req: IncomingMessage,
  res: ServerResponse,
  { lookup, parameters, checkAccess, redirect }: ObjectRequest,
): Promise<void> {
  const find = !redirect && wantsWholeBody(req, lookup) ? getObject : headObject
  // The object may be replaced between `head` and `get`.
  await retryWhileReplaced(async () => {
    const found = isInPartsFolder(lookup.key) ? undefined : await find(lookup)
    if (!found) throw missing(lookup)
    let { body } = found
    try {
      if (body) closeWithResponse(body, req, res)
      const access = await checkAccess(found.object)
      if (access === 'answered') return
      const object = asServed(found.object, parameters, req.headers)
      const read: Read = { req, res, parameters, object, shareable: access === 'public' }

      checkPreconditions(req.headers, object)
      if (isNotModified(req.headers, object)) {
        return void writeHead(res, 304, notModifiedHeaders(read)).end()
      }
      const range = rangeOf(read)
      const begin = (start?: Buffer): ServerResponse =>
        writeHead(res, range ? 206 : 200, objectHeaders(read, range, start))
      if (req.method === 'HEAD') return void begin().end()
      const toBucket = redirect && (await redirect(read, found.object))
      if (toBucket) return void writeHead(res, 302, toBucket).end()

      if (!body) {
        body = await getBody(lookup, found.object, range)
        if (!body) return REPLACED
        closeWithResponse(body, req, res)
      }
      return await sendBody(body, req, res, begin)
    } finally {
      body?.destroy()
    }
  })
}

/** Whether to begin with `get`. A range needs the size first, and a refusal must not cost much. */
function wantsWholeBody({ method, headers }: IncomingMessage, { store, trusted }: Lookup): boolean {
  const plain = method === 'GET' && headers.range === undefined && !isConditional(headers)
  return plain && (trusted || !hasCostlyGet(store))
}

function missing({ trusted, key }: Lookup): S3Error {
  return trusted ? new S3Error('NoSuchKey', { details: { Key: key } }) : new S3Error('AccessDenied')
}

function rangeOf({ req, res, object }: Read): ByteRange | undefined {
  try {
    return readRange(req.headers, object)
  } catch (error) {
    res.setHeader('Content-Range', `bytes */${object.size}`)
    throw error
  }
}

function writeHead(res: ServerResponse, status: number, headers: HeaderList): ServerResponse {
  setHeaders(res, newRequestId(), headers)
  res.writeHead(status)
  return res
}
