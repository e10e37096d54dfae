import type { UploadOptions } from './types.js'
import type { Elements } from './upload-error.js'
import { cancellable } from './waiting.js'

/** In milliseconds: how long a request may stand still. */
const STALL_TIMEOUT = 60_000
/** A server that has the whole file may still have to scan it or pass it on. */
export const ANSWER_TIMEOUT = 300_000
/** In bytes per millisecond. Without progress events, only a slower request is taken for dead. */
const SLOWEST_RATE = 10

const ENTITIES: Elements = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** What a page has, and a worker, Node or React Native may lack. */
const runtime = globalThis as {
  location?: Location
  navigator?: Partial<Navigator>
  XMLHttpRequest?: unknown
}

export const isOffline = () => runtime.navigator?.onLine === false
export const isSameOrigin = (url: string) => url.startsWith(`${runtime.location?.origin}/`)

/** A request. `headers` and `credentials` are the app's. */
export interface Outgoing extends Pick<UploadOptions, 'headers' | 'credentials' | 'signal'> {
  url: string
  /** JSON or a form. Without it, the request is a HEAD. */
  body?: string | FormData
  /** Of the file in `body`. */
  size?: number | undefined
  /** Set if neither the app's headers nor its cookies may go there. */
  foreign?: boolean
  onSent?: (fraction: number, total: number) => void
}

export interface Answer {
  /** 0 if none came. */
  status: number
  /** The members of a JSON answer, or the elements of an XML one. */
  details: Elements
  /** Where any redirects ended. */
  url?: string
  headers?: { get(name: string): string | null | undefined }
  /** The fraction of a form that may have left. */
  sent: number
}

/** Makes one request, and resolves however it ends. Only XHR has progress, so it is preferred. */
export async function send(outgoing: Outgoing): Promise<Answer> {
  const { url, body, size = 0, foreign, signal, onSent } = outgoing
  const method = body ? 'POST' : 'HEAD'
  const credentials = foreign ? 'omit' : outgoing.credentials
  const headers = new Headers(foreign ? {} : outgoing.headers)
  // A form's type holds its boundary, which only the runtime knows.
  if (typeof body === 'string') headers.set('Content-Type', 'application/json')
  else headers.delete('Content-Type')

  const controller = new AbortController()
  const abort = () => controller.abort()
  let timer: number | undefined
  function abortAfter(delay: number): void {
    clearTimeout(timer)
    timer = setTimeout(abort, delay)
  }

  function withXhr(resolve: (answer: Answer) => void): void {
    const request = new XMLHttpRequest()
    const { serviceWorker, userAgent } = runtime.navigator ?? {}
    // No progress means that nothing left, except behind a service worker, and in Firefox if the
    // request fails within 50 ms. Only our own server can then be asked whether it is down.
    const isBlind = serviceWorker?.controller ?? (!foreign && userAgent?.includes('Firefox'))
    let sent = isBlind && !isOffline() ? 1 : 0
    request.open(method, url)
    // Otherwise the default holds, which in React Native is to send cookies.
    if (credentials) request.withCredentials = credentials === 'include'
    headers.forEach((value, name) => request.setRequestHeader(name, value))
    if (onSent) {
      request.upload.onprogress = ({ loaded, total }) => {
        sent = loaded / total || sent
        abortAfter(sent < 1 ? STALL_TIMEOUT : ANSWER_TIMEOUT)
        onSent(sent, total)
      }
    }
    // `getResponseHeader` would log an error for a header that CORS hides.
    const get = (name: string) =>
      new RegExp(`^${name}: (.*)`, 'im').exec(request.getAllResponseHeaders())?.[1]
    request.onloadend = () => {
      const { status, responseText, responseURL: url } = request
      const details = readDocument(responseText)
      resolve({ status, details, url, headers: { get }, sent: status ? 1 : sent })
    }
    controller.signal.onabort = () => request.abort()
    request.send(body)
  }

  async function withFetch(): Promise<Answer> {
    try {
      // Node keeps a copy of a body that it may have to send again.
      const once = size > 1e7 && { redirect: 'error' }
      const init = { method, headers, credentials, body, signal: controller.signal, ...once }
      const response = await fetch(url, init as RequestInit)
      const details = readDocument(await response.text())
      return {
        status: response.status,
        details,
        url: response.url,
        headers: response.headers,
        sent: 1,
      }
    } catch (error) {
      const code = (error as { cause?: Elements }).cause?.code
      const reachedNobody = isOffline() || /REFUSED|NOTFOUND/.test(code ?? '')
      return { status: 0, details: {}, sent: reachedNobody ? 0 : 1 }
    }
  }

  try {
    // A request that waits for a connection, or passes a service worker, gives no events.
    abortAfter(onSent ? ANSWER_TIMEOUT + size / SLOWEST_RATE : STALL_TIMEOUT)
    // XHR cannot keep cookies from the page's own origin.
    const canUseXhr = runtime.XMLHttpRequest && !(foreign && isSameOrigin(url))
    return await cancellable(signal, canUseXhr ? () => new Promise(withXhr) : withFetch, abort)
  } finally {
    clearTimeout(timer)
  }
}

/** Only a page has an XML parser, and S3's documents are flat, with capitalised names. */
function readDocument(text: string): Elements {
  try {
    return { ...JSON.parse(text) } as Elements
  } catch {
    const elements: Record<string, string> = {}
    for (const [, name = '', value = ''] of text.matchAll(/<([A-Z]\w+)>([^<]*)<\//g)) {
      elements[name] = value.replace(
        /&#?(\w+);/g,
        (_, entity: string) => ENTITIES[entity] ?? String.fromCharCode(+`0${entity}`),
      )
    }
    return elements
  }
}
