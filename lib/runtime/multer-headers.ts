// Assumes: in one synchronous call, multer checks the request's type, sets `req.body` to an empty
// object, reads the boundary, and pipes the request.
// Otherwise: the upload fails with the cause. Only an app's own multer needs this file.

import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'

const OVERRIDE = Symbol.for('express-s3-post.headers')

interface Override {
  readonly headers: IncomingHttpHeaders
  readonly multerType: string
  readonly clientType: string | undefined
  /** Multer skips a request with no length and no Transfer-Encoding, which HTTP/2 allows. */
  readonly lacksLength: boolean
  /** Whether multer's check would not pass the client's headers. */
  readonly isEarly: boolean
  body: unknown
  applied: boolean
}

type Request = IncomingMessage & { body?: unknown; [OVERRIDE]?: Override }
type PatchedRequest = Required<Request>

/** What multer's check of the type is sure to pass. It refuses a bare `=` in a boundary, say. */
const USUAL_TYPE = /^multipart\/form-data(?:; ?[a-z]+=(?:[\w.+-]+|"[\w .+=/-]+"))+$/i

// Shared by all requests: V8 would keep a closure, and all that it holds, for long.
const bodyAccessor = {
  configurable: true,
  enumerable: true,
  get(this: PatchedRequest): unknown {
    return this[OVERRIDE].body
  },
  set(this: PatchedRequest, body: unknown): void {
    const override = this[OVERRIDE]
    override.body = body
    if (override.isEarly || !isEmptyDictionary(body)) return
    apply(override)
    // In case it was not multer.
    void Promise.resolve(override).then(restore)
  },
}

/** Shows multer another Content-Type. Other code sees it only where the request is an odd one. */
export function overrideTypeForMulter(req: Request, multerType: string): void {
  const { headers, body } = req
  const clientType = headers['content-type']
  const lacksLength = (headers['content-length'] ?? headers['transfer-encoding']) === undefined
  const isEarly = lacksLength || !USUAL_TYPE.test(clientType ?? '')
  req[OVERRIDE] = { headers, multerType, clientType, lacksLength, isEarly, body, applied: false }
  Object.defineProperty(req, 'body', bodyAccessor)
  if (isEarly) apply(req[OVERRIDE])
}

/** Ends the override, when the file is read. False if a parser was made without it. */
export function endTypeOverride(req: Request): boolean {
  const override = req[OVERRIDE]
  if (!override) return false
  const { applied, body } = override
  restore(override)
  req[OVERRIDE] = undefined
  Object.defineProperty(req, 'body', { value: body, writable: true, configurable: true })
  return applied && isEmptyDictionary(body)
}

function apply(override: Override): void {
  override.headers['content-type'] = override.multerType
  if (override.lacksLength) override.headers['transfer-encoding'] = 'chunked'
  override.applied = true
}

function restore(override: Override): void {
  if (!override.applied) return
  override.headers['content-type'] = override.clientType
  if (override.lacksLength) delete override.headers['transfer-encoding']
  override.applied = false
}

function isEmptyDictionary(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  return Object.getPrototypeOf(value) === null && Object.keys(value).length === 0
}
