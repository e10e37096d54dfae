// Assumes: in one synchronous call of a function named `multerMiddleware`, multer checks the
// request's type, sets `req.body` to an empty object, reads the boundary, and pipes the request.
// Otherwise: the upload fails with the cause. Where only the name is lost, as in a minified bundle,
// a request with an unusual Content-Type shows multer's in its place until multer has run.
// Uploads cannot do without this file.

import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import multer from 'multer'
import { callStack } from './call-stack.js'

const OVERRIDE = Symbol.for('express-s3-post.headers')

interface Override {
  readonly contentType: string
  readonly clientType: string | undefined
  headers: IncomingHttpHeaders
  body: unknown
  applied: boolean
}

type Request = IncomingMessage & { body?: unknown; [OVERRIDE]: Override }

/** What multer's check of the type is sure to pass. It refuses a bare `=` in a boundary, say. */
const USUAL_TYPE = /^multipart\/form-data(?:; ?[a-z]+=(?:[\w.+-]+|"[\w .+=/-]+"))+$/i

// The accessors are shared by all requests: V8 would keep a closure, and all that it holds, for long.
const bodyAccessor = {
  configurable: true,
  enumerable: true,
  get(this: Request): unknown {
    return this[OVERRIDE].body
  },
  set(this: Request, body: unknown): void {
    const override = this[OVERRIDE]
    override.body = body
    if (!isEmptyDictionary(body)) return
    override.headers['content-type'] = override.contentType
    override.applied = true
    // In case it was not multer.
    void Promise.resolve(override).then(restoreType)
  },
}

const headersAccessor = {
  configurable: true,
  get(this: Request): IncomingHttpHeaders {
    const { headers, contentType } = this[OVERRIDE]
    if (!mayBeMulterCalling()) return headers
    return { ...headers, 'content-type': contentType, 'transfer-encoding': 'chunked' }
  },
  set(this: Request, headers: IncomingHttpHeaders): void {
    this[OVERRIDE].headers = headers
  },
}

/** Shows multer another Content-Type, while all other code sees the client's headers. */
export function overrideTypeForMulter(request: IncomingMessage, contentType: string): void {
  const req = request as Request
  const { headers, body } = req
  const clientType = headers['content-type']
  req[OVERRIDE] = { contentType, clientType, headers, body, applied: false }
  Object.defineProperty(req, 'body', bodyAccessor)
  // Multer skips a request with neither header, which HTTP/2 allows.
  const hasBody = (headers['content-length'] ?? headers['transfer-encoding']) !== undefined
  if (!hasBody || !USUAL_TYPE.test(clientType ?? '')) {
    Object.defineProperty(req, 'headers', headersAccessor)
  }
}

/** Ends the override, when the request is piped. False if the parser was made without it. */
export function endTypeOverride(request: IncomingMessage): boolean {
  const override = (request as Request)[OVERRIDE]
  const { applied, body, headers } = override
  restoreType(override)
  setValue(request, 'body', body)
  if (Object.hasOwn(request, 'headers')) setValue(request, 'headers', headers)
  return applied
}

function restoreType(override: Override): void {
  if (override.applied) override.headers['content-type'] = override.clientType
  override.applied = false
}

function setValue(req: IncomingMessage, name: string, value: unknown): void {
  Object.defineProperty(req, name, { value, writable: true, configurable: true })
}

function isEmptyDictionary(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  return Object.getPrototypeOf(value) === null && Object.keys(value).length === 0
}

let hasName: boolean | undefined

function mayBeMulterCalling(): boolean {
  hasName ??= multer().none().name.startsWith('multerMiddleware')
  const stack = hasName ? callStack(6) : ''
  return !stack.includes('mayBeMulterCalling') || stack.includes('multerMiddleware')
}
