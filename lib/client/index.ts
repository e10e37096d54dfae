// The build joins this folder into one ES module, so that a page can load it as it is.
import {
  checkForm,
  formResult,
  readDocument,
  retryAfter,
  routeResult,
  withSlash,
} from './answers.js'
import { cancellable, PATIENCE, send } from './send.js'
import type { Form, FormResult, UploadOptions, UploadResult } from './types.js'
import { TRANSIENT, UNANSWERED, UploadError } from './upload-error.js'

export { UploadError, type UploadOptions, type UploadResult }

type ResultOf<Route> = Route extends { readonly '~types'?: { readonly result: infer Result } }
  ? Result
  : unknown

const RETRIES = 3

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

/** Makes a URL absolute as `fetch` would, in a page or in a worker. */
const resolve = (url: string | URL) => new URL(new Request(url).url)
