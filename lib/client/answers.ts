import type { Elements, Form, FormResult } from './types.js'
import { UploadError } from './upload-error.js'

/** In milliseconds, from seconds or a date. Falsy if the server names no time. */
export function retryAfter(request: XMLHttpRequest): number {
  const value = readHeader(request, 'retry-after') ?? ''
  return /^\d+$/.test(value) ? +value * 1000 : Math.max(Date.parse(value) - Date.now(), 0)
}

/** `getResponseHeader` would log an error for a header that CORS hides. */
function readHeader(request: XMLHttpRequest, name: string): string | undefined {
  return new RegExp(`^${name}: (.*)`, 'im').exec(request.getAllResponseHeaders())?.[1]
}

/** The members of a JSON answer, or the elements of an XML one. */
export function readDocument({ responseText, responseXML }: XMLHttpRequest): Elements {
  try {
    return Object(JSON.parse(responseText)) as Elements
  } catch {
    const elements = [...(responseXML?.documentElement.children ?? [])]
    return Object.fromEntries(elements.map((child) => [child.localName, child.textContent]))
  }
}

export function checkForm(form: unknown, status: number): Form {
  const { url, fields } = Object(form) as Partial<Form>
  if (url !== undefined && fields) return { url, fields }
  throw new UploadError(status, status ? {} : { Code: 'NoForm' })
}

export function routeResult(request: XMLHttpRequest, form: Form, route: URL): FormResult {
  const answer = readDocument(request)
  if (!answer.key || !answer.url) throw new UploadError(request.status, {})
  // Behind a proxy, the server's idea of its own address is not the one that reaches it.
  const own = withSlash(new URL(form.url, route).href)
  let url = new URL(answer.url, route).href
  if (url.startsWith(own)) url = route.origin + withSlash(route.pathname) + url.slice(own.length)
  return { ...answer, url } as FormResult
}

export function formResult(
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

export const withSlash = (path: string) => path.replace(/\/?$/, '/')
