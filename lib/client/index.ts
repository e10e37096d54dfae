// One file with no imports, so that a page can load it as it is. Its exported types name only
// what Node's types have too, so a project needs no DOM types to compile against it.
import type { Reason } from '../protocol/reasons.js'

/** A signed form, from `createForm` or from an AWS SDK. */
interface Form {
  url: string
  fields: Readonly<Record<string, string>>
}

export interface UploadOptions {
  /** Any JSON, for the route's `authorizeUpload`. */
  input?: unknown
  /** In bytes of the file. It starts again after a retry, and is not called for an empty file. */
  onProgress?: (progress: { loaded: number; total: number }) => void
  signal?: AbortSignal
  /** Sent to a route, and with a form only to the page's own origin. */
  headers?: Readonly<Record<string, string>> | Headers
  /** `'include'` sends cookies to a route on another origin. */
  credentials?: 'same-origin' | 'include'
}

/** What a route says of the stored file. */
export interface UploadResult<Result = unknown> {
  key: string
  size: number
  etag: string
  contentType: string
  /** Opens the file. Save `key`, as this may expire. */
  url: string
  /** When `url` stops working, if it does. */
  expiresAt?: string
  /** What the route's `afterUpload` returned. */
  result: Result
}

/** S3's own answer says less, and CORS may hide its headers. */
type FormResult = Pick<UploadResult, 'key' | 'size'> & Partial<UploadResult>

type ResultOf<Route> = Route extends { readonly '~types'?: { readonly result: infer Result } }
  ? Result
  : unknown

type Elements = Readonly<Record<string, string | undefined>>

const RETRIES = 3
/** In milliseconds: how long a request may stand still, or a server may ask us to wait. */
const PATIENCE = 60_000
/** A server that has the whole file may still have to scan it or pass it on. */
const ANSWER_TIMEOUT = 300_000

/** Statuses that do not come from the app, which may have stored the file all the same. */
const UNANSWERED = [0, 502, 504]
const TRANSIENT = [...UNANSWERED, 408, 429, 503]

/** S3's stock sentences, which are for programmers. Any other message is the app's own. */
const STOCK_MESSAGE =
  /^(Access Denied|Invalid (Arg|acc)|Your proposed|At least one|The type of the f)/

/** A failed upload. `message` is fit to show to a person. */
export class UploadError extends Error {
  override readonly name = 'UploadError'
  /** 0 if no answer came. */
  declare readonly status: number
  /** S3's error code, or else `NetworkError`, `UnexpectedResponse` or `NoForm`. */
  declare readonly code: string
  declare readonly reason: Reason | undefined
  /** The elements of the server's error document, such as `Message` and `Hint`. */
  declare readonly details: Elements

  constructor(status: number, details: Elements, options?: { cause?: unknown }) {
    const code = details.Code ?? (status ? 'UnexpectedResponse' : 'NetworkError')
    const reason = details.Reason ?? guessReason(status, code, details.Message)
    super(describe(status, code, reason, details), options)
    Object.assign(this, { status, code, reason, details })
  }
}

/** S3 and proxies send no `Reason`. */
function guessReason(status: number, code: string, message = ''): Reason | undefined {
  if (code === 'ExpiredToken' || /policy expired/i.test(message)) return 'expired'
  if (code === 'EntityTooLarge' || status === 413) return 'too-large'
  if (code === 'EntityTooSmall') return 'too-small'
  if (code === 'RequestTimeout') return 'incomplete'
  return status === 401 || status === 403 ? 'denied' : undefined
}

function describe(status: number, code: string, reason: Reason | undefined, details: Elements) {
  const { Reason, Message = code, MaxSizeAllowed, ProposedSize } = details
  if (reason === 'expired') return 'The upload took too long. Please try again.'
  if (reason === 'incomplete' || code === 'NetworkError') {
    return 'The connection failed. Please try again.'
  }
  if (Reason && reason !== 'bad-signature' && Message !== code && !STOCK_MESSAGE.test(Message)) {
    return Message
  }
  if (reason === 'too-large') {
    return `This file is ${MaxSizeAllowed ? `larger than ${formatSize(+MaxSizeAllowed)}` : 'too large'}.`
  }
  if (reason === 'too-small') return `This file is ${ProposedSize === '0' ? 'empty' : 'too small'}.`
  if (reason === 'wrong-type') return 'This type of file is not allowed.'
  if (TRANSIENT.includes(status) && status) return 'The server is busy. Please try again later.'
  if (reason === 'denied') return 'You are not allowed to upload.'
  if (status === 412) return 'This file exists already.'
  return 'The upload failed.'
}

/** Rounds down, so that "larger than" is true. A limit such as 5 * 1024 * 1024 reads as 5 MB. */
function formatSize(bytes: number): string {
  const base = bytes % 1000 && !(bytes % 1024) ? 1024 : 1000
  let unit = 0
  for (; bytes >= base && unit < 3; unit++) bytes /= base
  return `${Math.floor(bytes * 10) / 10} ${['bytes', 'kB', 'MB', 'GB'][unit] as string}`
}

/** Uploads a file to an `uploadRoute`. Give the route's type to have `result` typed. */
export function upload<Route = unknown>(
  route: string | URL,
  file: Blob,
  options?: UploadOptions,
): Promise<UploadResult<ResultOf<Route>>>
/** Uploads a file with a signed form. A function is called again if its form has expired. */
export function upload(
  form: Form | (() => Form | Promise<Form>),
  file: Blob,
  options?: Omit<UploadOptions, 'input'>,
): Promise<FormResult>
export async function upload(
  target: string | URL | Form | (() => Form | Promise<Form>),
  file: Blob,
  { input, onProgress, signal, headers, credentials = 'same-origin' }: UploadOptions = {},
): Promise<FormResult> {
  const route = typeof target === 'string' || target instanceof URL ? resolve(target) : undefined
  // Not `instanceof`, which a file from another frame would fail.
  const { name = 'blob', size, type } = Object(file) as Partial<File>
  if (size === undefined) throw new TypeError('upload: "file" must be a File or a Blob')
  if (!route && input !== undefined) throw new TypeError('upload: "input" needs a route')
  if (!['same-origin', 'include'].includes(credentials)) {
    throw new TypeError('upload: "credentials" must be same-origin or include')
  }
  let mayBeStored = false as boolean

  /** Posts until there is a success, or a failure that trying again would not mend. */
  async function post(url: URL, body: FormData | string): Promise<XMLHttpRequest> {
    const isFile = body instanceof FormData
    const trusted = route ?? url.origin === location.origin
    const sent = new Headers(trusted ? headers : {})
    // A multipart body's type holds its boundary, which only the browser knows.
    if (isFile) sent.delete('Content-Type')
    else sent.set('Content-Type', 'application/json')

    for (let attempt = 0; ; attempt++) {
      let fraction = 0
      const request = new XMLHttpRequest()
      request.open('POST', url)
      request.withCredentials = !!trusted && credentials === 'include'
      sent.forEach((value, header) => request.setRequestHeader(header, value))
      await send(request, body, signal, (now) => {
        fraction = now
        if (isFile && size) onProgress?.({ loaded: Math.floor(now * size), total: size })
      })
      const { status } = request
      if (status >= 200 && status < 300) return request

      mayBeStored ||= isFile && fraction === 1 && UNANSWERED.includes(status)
      const error = new UploadError(status, readDocument(request))
      const delay = retryAfter(request) || 500 * 2 ** attempt * (1 + Math.random())
      const isTransient = TRANSIENT.includes(status) || error.reason === 'incomplete'
      if (!isTransient || attempt === RETRIES || delay > PATIENCE) throw error
      await cancellable(signal, () => new Promise((done) => setTimeout(done, delay)))
    }
  }

  async function getForm(): Promise<Form> {
    if (route) {
      const url = new URL(route)
      url.pathname = withSlash(url.pathname) + 'form'
      const request = await post(url, JSON.stringify({ name, size, type, input }))
      return checkForm(readDocument(request), request.status)
    }
    return cancellable(signal, async () => {
      try {
        return checkForm(typeof target === 'function' ? await target() : target, 0)
      } catch (cause) {
        throw cause instanceof UploadError
          ? cause
          : new UploadError(0, { Code: 'NoForm' }, { cause })
      }
    })
  }

  for (let attempt = 0; ; attempt++) {
    const form = await getForm()
    const body = new FormData()
    for (const [field, value] of Object.entries(form.fields)) body.append(field, value)
    // Fields after the file are ignored, so it goes last.
    body.append('file', file, name)
    try {
      const url = route ?? resolve(form.url)
      const request = await post(url, body)
      return route ? routeResult(request, form, route) : formResult(request, url, form, name, size)
    } catch (error) {
      // A new form has a new key, so it could store a second copy.
      const canReplace = !mayBeStored && (route ?? typeof target === 'function')
      const expired = error instanceof UploadError && error.reason === 'expired'
      if (!expired || !canReplace || attempt === RETRIES) throw error
    }
  }
}

/** Resolves when the request has ended in any way. It is XHR because `fetch` has no progress. */
async function send(
  request: XMLHttpRequest,
  body: FormData | string,
  signal: AbortSignal | undefined,
  onProgress: (fraction: number) => void,
): Promise<void> {
  let timer: number | undefined
  const abortAfter = (delay: number) => {
    clearTimeout(timer)
    timer = setTimeout(() => request.abort(), delay)
  }
  if (body instanceof FormData) {
    request.upload.onprogress = ({ loaded, total }) => {
      abortAfter(loaded < total ? PATIENCE : ANSWER_TIMEOUT)
      if (total) onProgress(loaded / total)
    }
  }
  try {
    await cancellable(
      signal,
      () =>
        new Promise((done) => {
          request.onloadend = done
          abortAfter(PATIENCE)
          request.send(body)
        }),
    )
  } catch (error) {
    request.abort()
    throw error
  } finally {
    clearTimeout(timer)
  }
}

function cancellable<Value>(signal: AbortSignal | undefined, start: () => Promise<Value>) {
  return new Promise<Value>((resolve, reject) => {
    const cancel = () => reject(new DOMException('The upload was cancelled.', 'AbortError'))
    if (signal?.aborted) return cancel()
    signal?.addEventListener('abort', cancel)
    void start()
      .then(resolve, reject)
      .finally(() => signal?.removeEventListener('abort', cancel))
  })
}

/** In milliseconds, from seconds or a date. Falsy if the server names no time. */
function retryAfter(request: XMLHttpRequest): number {
  const value = readHeader(request, 'retry-after') ?? ''
  return /^\d+$/.test(value) ? +value * 1000 : Math.max(Date.parse(value) - Date.now(), 0)
}

/** `getResponseHeader` would log an error for a header that CORS hides. */
function readHeader(request: XMLHttpRequest, name: string): string | undefined {
  return new RegExp(`^${name}: (.*)`, 'im').exec(request.getAllResponseHeaders())?.[1]
}

/** The members of a JSON answer, or the elements of an XML one. */
function readDocument({ responseText, responseXML }: XMLHttpRequest): Elements {
  try {
    return Object(JSON.parse(responseText)) as Elements
  } catch {
    const elements = [...(responseXML?.documentElement.children ?? [])]
    return Object.fromEntries(elements.map((child) => [child.localName, child.textContent]))
  }
}

function checkForm(form: unknown, status: number): Form {
  const { url, fields } = Object(form) as Partial<Form>
  if (url !== undefined && fields) return { url, fields }
  throw new UploadError(status, status ? {} : { Code: 'NoForm' })
}

function routeResult(request: XMLHttpRequest, form: Form, route: URL): FormResult {
  const answer = readDocument(request)
  if (!answer.key || !answer.url) throw new UploadError(request.status, {})
  // Behind a proxy, the server's idea of its own address is not the one that reaches it.
  const own = withSlash(new URL(form.url, route).href)
  let url = new URL(answer.url, route).href
  if (url.startsWith(own)) url = route.origin + withSlash(route.pathname) + url.slice(own.length)
  return { ...answer, url } as FormResult
}

function formResult(
  request: XMLHttpRequest,
  url: URL,
  { fields }: Form,
  name: string,
  size: number,
) {
  // A login page, say, is no sign that the file was stored.
  const strayed =
    request.responseURL !== url.href && readHeader(request, 'content-type')?.includes('html')
  if (strayed && !/redirect/i.test(Object.keys(fields).join()))
    throw new UploadError(request.status, {})
  const { Key, ETag, Location, ...answer } = readDocument(request)
  return {
    key: Key ?? fields.key?.replaceAll('${filename}', () => name),
    size,
    etag: (ETag ?? readHeader(request, 'etag'))?.replaceAll('"', ''),
    url: Location ?? readHeader(request, 'location'),
    // A route's form gets a route's answer.
    ...(answer.key && answer),
  } as FormResult
}

/** Makes a URL absolute as `fetch` would, in a page or in a worker. */
const resolve = (url: string | URL) => new URL(new Request(url).url)

const withSlash = (path: string) => path.replace(/\/?$/, '/')
