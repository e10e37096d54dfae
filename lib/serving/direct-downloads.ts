import { aBoolean, checkOptions, either, anObject, wholeNumber } from '../options.js'
import { toHeaderText, type HeaderList } from '../protocol/object/headers.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { MAX_LINK_SECONDS } from '../protocol/signing/request-signature.js'
import { directAccessOf } from '../stores/direct-access.js'
import type { Store } from '../stores/store.js'
import { cacheControlOf, type Read } from './response-headers.js'

/** `expiresIn` is the life of the bucket's URL, in seconds. */
export type DirectDownloads = boolean | { expiresIn?: number }

export const aDirectDownloads = either(aBoolean, anObject)

/** Gives the headers of a 302 to the bucket, or undefined if the app must send the object itself. */
export type BucketRedirect = (read: Read, stored: ObjectInfo) => Promise<HeaderList | undefined>

/** A player keeps the URL that it was sent to. */
const DEFAULT_SECONDS = 4 * 3600

/** The bucket sends neither our sandbox nor `nosniff`, so only what runs no script may come from there. */
const SCRIPTLESS_TYPES = [
  /^image\/(?:a?png|avif|bmp|gif|hei[cf]|jp2|p?jpe?g|jxl|tiff|webp|x-icon|vnd\.microsoft\.icon)$/,
  // A browser reads any `+xml` as a document, and a playlist's relative URLs need our address.
  /^(?:audio|video)\/(?!.*mpegurl)[\w.-]+$/,
  /^application\/(?:ogg|pdf|zip|gzip|zstd|vnd\.rar|x-(?:(?:7z|rar|zip)-compressed|bzip2|gzip|tar|xz))$/,
  /^(?:application|binary)\/octet-stream$/,
]

/** Checks the option. What it gives takes the time, in milliseconds, at which a reader's link ends. */
export function createRedirect(
  owner: string,
  store: Store,
  option: DirectDownloads | undefined,
): ((linkEnds?: number) => BucketRedirect) | undefined {
  if (!option) return undefined
  const options = option === true ? {} : option
  checkOptions(`${owner}: directDownloads`, options, {
    expiresIn: wholeNumber(1, MAX_LINK_SECONDS),
  })
  const { expiresIn = DEFAULT_SECONDS } = options
  const access = directAccessOf(store)
  if (!access) throw new TypeError(`${owner}: "directDownloads" needs an s3Store, with no wrapper`)

  return (linkEnds = Infinity) =>
    async (read, stored) => {
      // Garage sends the stored type with a range, whatever the URL says.
      if (!runsNoScript(read.object) || !runsNoScript(stored)) return undefined
      if (stored.encryption?.method === 'customerKey') return undefined
      const expires = Math.min(Date.now() + expiresIn * 1000, linkEnds)
      // A URL lasts whole seconds.
      if (linkEnds - Date.now() < 2000) return undefined
      return [
        ['Location', await access.signDownload(stored, pinnedHeaders(read), new Date(expires))],
        ['Cache-Control', 'private, no-store'],
        ['Content-Length', '0'],
      ]
    }
}

function runsNoScript({ contentType }: ObjectInfo): boolean {
  // One type only, since a browser takes the last of a list.
  const [, type = ''] = /^([^\s;]+) *(?:;[^/]*)?$/.exec(contentType.toLowerCase()) ?? []
  return SCRIPTLESS_TYPES.some((pattern) => pattern.test(type))
}

/** What the bucket is to answer with, even if another object has taken the key by then. */
function pinnedHeaders(read: Read): Record<string, string | undefined> {
  const { contentType, contentDisposition, contentEncoding } = read.object
  const text = (name: string, value: string | undefined): [string, string | undefined] => [
    name,
    value && toHeaderText(name, value),
  ]
  return Object.fromEntries([
    text('content-type', contentType),
    text('content-disposition', contentDisposition ?? 'inline'),
    text('content-encoding', contentEncoding),
    text('content-language', read.parameters.language),
    ['cache-control', cacheControlOf(read)],
  ])
}
