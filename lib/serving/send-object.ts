import type { IncomingMessage, ServerResponse } from 'node:http'
import { finished, type Readable } from 'node:stream'
import {
  checksumHeaders,
  identityHeaders,
  propertyHeaders,
  type HeaderList,
} from '../protocol/object/headers.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { newRequestId } from '../request/upload-state.js'
import { setHeaders } from '../response/send.js'
import { storeFault } from '../stores/store-errors.js'
import type { ByteRange } from '../stores/store.js'

/** Uploaded HTML or SVG gets an origin of its own, runs no script and loads nothing from elsewhere. */
const SANDBOX =
  "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; media-src 'self'"

export function isPublic({ acl }: ObjectInfo): boolean {
  return acl === 'public-read' || acl === 'public-read-write'
}

/** A shared cache must not keep what took authority to read, whatever the uploader asked for. */
function cacheHeaders(object: ObjectInfo): HeaderList {
  const headers: HeaderList = [['Last-Modified', object.lastModified.toUTCString()]]
  const shareable = isPublic(object) && object.encryption?.method !== 'customerKey'
  if (shareable) return headers
  const kept = object.cacheControl?.match(/\b(?:no-store|no-cache|immutable|max-age=\d+)/g) ?? []
  return [...headers, ['Cache-Control', ['private', ...kept].join(', ')]]
}

export function sendNotModified(res: ServerResponse, object: ObjectInfo): void {
  const stored = propertyHeaders(object).filter(([name]) =>
    /^(?:cache-control|expires)$/.test(name),
  )
  setHeaders(res, newRequestId(), [
    ['ETag', `"${object.etag}"`],
    ...stored,
    ...cacheHeaders(object),
  ])
  res.writeHead(304).end()
}

interface Reading {
  readonly object: ObjectInfo
  readonly range: ByteRange | undefined
  readonly customerKey: string | undefined
  /** Absent for HEAD. */
  readonly body?: Readable
}

export async function sendObject(
  req: IncomingMessage,
  res: ServerResponse,
  reading: Reading,
): Promise<void> {
  const { object, range, customerKey, body } = reading
  const wantsChecksum = !range && req.headers['x-amz-checksum-mode'] === 'ENABLED'
  const begin = (): void => {
    if (res.headersSent) return
    setHeaders(res, newRequestId(), [
      ...identityHeaders(object, customerKey),
      ...propertyHeaders(object),
      ...cacheHeaders(object),
      ...(wantsChecksum ? checksumHeaders(object) : []),
      ['Accept-Ranges', 'bytes'],
      ['Content-Range', range && `bytes ${range.start}-${range.end}/${object.size}`],
      ['Content-Length', String(range ? range.end - range.start + 1 : object.size)],
      ['X-Content-Type-Options', 'nosniff'],
      ['Content-Security-Policy', SANDBOX],
    ])
    res.writeHead(range ? 206 : 200)
  }
  if (body) await copy(body, res, begin)
  begin()
  res.end()
}

/**
 * The headers wait for the first chunk, so that a read which fails at once gets a proper error.
 * Each chunk waits for the next, so that one which fails at its end never looks complete.
 */
async function copy(body: Readable, res: ServerResponse, begin: () => void): Promise<void> {
  let wake: (() => void) | undefined
  const stopWatching = finished(res, () => {
    body.destroy()
    wake?.()
  })
  try {
    let held: Buffer | undefined
    for await (const chunk of body as AsyncIterable<Buffer>) {
      if (held) {
        begin()
        if (!res.write(held) && !res.destroyed) {
          await new Promise<void>((resolve) => res.once('drain', (wake = resolve)))
        }
      }
      held = chunk
    }
    begin()
    if (held) res.write(held)
  } catch (error) {
    if (!res.destroyed) throw storeFault(error)
  } finally {
    stopWatching()
  }
}
