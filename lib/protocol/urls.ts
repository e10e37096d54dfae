import type { Fields } from './fields.js'
import type { ObjectInfo } from './object/object.js'

/** Percent-encodes all but RFC 3986's unreserved characters; so `/` too, as S3 does in `Location`. */
export function encodeComponent(text: string): string {
  return encodeURIComponent(text.toWellFormed()).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  )
}

/** Encodes only what may not stand in a URL, so its query and its escapes stay as they are. */
export function encodeUrl(url: string): string {
  return url.replace(/(?:[^!-~]|["<>\\])+/g, encodeComponent)
}

/** The object's URL below `base`. Apache refuses `%2F`, so the key's slashes stay plain. */
export function objectUrl(base: string, key: string): string {
  // But for a leading one: Express 4 drops it, and after a base of `/` it would name another host.
  const path = encodeComponent(key).replace(/(?<!^)%2F/g, '/')
  return `${encodeUrl(base).replace(/\/$/, '')}/${path}`
}

/** The path with each segment in S3's spelling. A path with a broken escape stays as it is. */
export function canonicalPath(path: string): string {
  try {
    return path.replace(/[^/]+/g, (segment) => encodeComponent(decodeURIComponent(segment)))
  } catch {
    return path
  }
}

/** The origin of an absolute http or https URL. */
export function originOf(url: string): string | undefined {
  // The URL parser's time grows with the square of a host's length.
  const usable = /^https?:\/\/[^/?#]{1,1024}(?:[/?#]|$)/i.test(url) && !/\p{Cc}/u.test(url)
  const encoded = encodeUrl(url)
  return usable && URL.canParse(encoded) ? new URL(encoded).origin : undefined
}

export const REDIRECT_FIELDS = ['success_action_redirect', 'redirect']

export interface Redirect {
  readonly field: string
  readonly url: string
  readonly origin: string
}

/** Where the form asks to be sent. Like S3, it passes over a URL that it cannot use. */
export function readRedirect(fields: Fields): Redirect | undefined {
  for (const field of REDIRECT_FIELDS) {
    const url = fields.get(field)
    const origin = url && originOf(url)
    if (url && origin) return { field, url: encodeUrl(url), origin }
  }
  return undefined
}

/** Adds the object to the URL's query, before any fragment. */
export function redirectLocation(url: string, { bucket, key, etag }: ObjectInfo): string {
  const fragmentAt = url.includes('#') ? url.indexOf('#') : url.length
  const base = url.slice(0, fragmentAt)
  const joiner = !base.includes('?') ? '?' : /[?&]$/.test(base) ? '' : '&'
  const query = new URLSearchParams({ bucket, key, etag: `"${etag}"` })
  return `${base}${joiner}${query.toString()}${url.slice(fragmentAt)}`
}
