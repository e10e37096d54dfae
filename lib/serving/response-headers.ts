import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http'
import {
  checksumHeaders,
  identityHeaders,
  propertyHeaders,
  toHeaderText,
  type HeaderList,
} from '../protocol/object/headers.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { NAVIGATION_HEADERS } from '../response/navigation.js'
import type { ByteRange } from '../stores/store.js'
import { cacheControlFor, withDirective } from './cache-control.js'
import { lacksCharset, looksLikeUtf8, needsCharset } from './charset.js'
import type { ReadParameters } from './parameters.js'

const SOURCES =
  "default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; media-src 'self'; font-src data:"

/** Uploaded HTML or SVG gets an origin of its own, runs no script and loads nothing from elsewhere. */
const SANDBOX = `sandbox; ${SOURCES}`
/** A browser's player fetches the file again, which an origin of its own may not. Still no script. */
const MEDIA_SANDBOX = `sandbox allow-same-origin; ${SOURCES}`

/** One type only, since a browser takes the last of a list. It reads any `+xml` as a document. */
const MEDIA_TYPE = /^(?:(?:audio|video)\/[\w.-]+|application\/ogg) *(?:;[^/]*)?$/i

/** A read that has been allowed. */
export interface Read {
  readonly req: IncomingMessage
  readonly res: ServerResponse
  readonly parameters: ReadParameters
  /** From `asServed`. */
  readonly object: ObjectInfo
  /** Whether it took no authority. */
  readonly shareable: boolean
}

/** The object as this request is to see it. */
export function asServed(
  stored: ObjectInfo,
  { overrides }: ReadParameters,
  headers: IncomingHttpHeaders,
): ObjectInfo {
  const object = overrides ? { ...stored, ...overrides } : stored
  // A 304 cannot change a copy's type, so a tab must not take over the copy of a script.
  return needsCharset(object.contentType, headers)
    ? { ...object, etag: `${object.etag}-tab` }
    : object
}

/** A browser updates its copy with these. */
export function notModifiedHeaders(read: Read): HeaderList {
  const { etag, expires, contentType, contentDisposition: disposition } = read.object
  return [
    ['ETag', `"${etag}"`],
    ['Expires', expires && toHeaderText('expires', expires)],
    ...cacheHeaders(read, undefined),
    // The same bytes may have been stored again under another name.
    ['Content-Disposition', disposition && toHeaderText('content-disposition', disposition)],
    // Without this, the app's own policy, such as helmet's, would take the sandbox's place.
    ['Content-Security-Policy', contentSecurityPolicy(contentType)],
  ]
}

/** `start` is the first chunk of the body, if there is one. */
export function objectHeaders(
  read: Read,
  range: ByteRange | undefined,
  start?: Buffer,
): HeaderList {
  const { object, parameters } = read
  const contentType = toHeaderText('content-type', object.contentType)
  // Neither the middle of a text nor compressed bytes show its encoding.
  const sample = range || object.contentEncoding ? undefined : start
  const addCharset =
    needsCharset(contentType, read.req.headers) && (!sample || looksLikeUtf8(contentType, sample))
  return [
    ...identityHeaders(object, parameters.customerKey),
    ...propertyHeaders(object),
    ...cacheHeaders(read, range),
    ...(parameters.wantsChecksum && !range ? checksumHeaders(object) : []),
    ['content-type', addCharset ? `${contentType}; charset=utf-8` : undefined],
    [
      'Content-Language',
      parameters.language && toHeaderText('content-language', parameters.language),
    ],
    ['Accept-Ranges', 'bytes'],
    ['Content-Range', range && `bytes ${range.start}-${range.end}/${object.size}`],
    ['Content-Length', String(range ? range.end - range.start + 1 : object.size)],
    ['X-Content-Type-Options', 'nosniff'],
    ['Content-Security-Policy', contentSecurityPolicy(contentType)],
  ]
}

export function cacheControlOf({ res, object, parameters, shareable }: Read): string | undefined {
  return cacheControlFor({
    earlier: res.getHeader('Cache-Control')?.toString(),
    own: toHeaderText('cache-control', object.cacheControl ?? '').trim(),
    isSigned: parameters.overrides?.cacheControl !== undefined,
    shareable,
    hasExpires: Boolean(object.expires) || res.hasHeader('Expires'),
  })
}

function cacheHeaders(read: Read, range: ByteRange | undefined): HeaderList {
  const { res, object } = read
  const cacheControl = cacheControlOf(read)
  const vary = lacksCharset(object.contentType)
    ? withDirective(res.getHeader('Vary')?.toString(), NAVIGATION_HEADERS)
    : undefined
  return [
    ['Last-Modified', object.lastModified.toUTCString()],
    // A compressed range would no longer match its Content-Range.
    ['Cache-Control', range ? withDirective(cacheControl, 'no-transform') : cacheControl],
    ['Vary', vary],
  ]
}

function contentSecurityPolicy(contentType: string): string {
  return MEDIA_TYPE.test(contentType) ? MEDIA_SANDBOX : SANDBOX
}
