import type { IncomingHttpHeaders } from 'node:http'
import { S3Error } from '../errors.js'
import type { ObjectInfo } from './object.js'

const CONDITIONS = ['if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since']

function listsEtag(list: string, etag: string, weakMatches: boolean): boolean {
  return list.split(',').some((item) => {
    const tag = weakMatches ? item.trim().replace(/^W\//, '') : item.trim()
    return tag === '*' || tag === `"${etag}"` || tag === etag
  })
}

/** HTTP dates have whole seconds. */
function modifiedAt({ lastModified }: ObjectInfo): number {
  return Math.floor(lastModified.getTime() / 1000) * 1000
}

export function isConditional(headers: IncomingHttpHeaders): boolean {
  return CONDITIONS.some((name) => headers[name] !== undefined)
}

/** Throws the 412 of a conditional GET or HEAD, by RFC 9110's order. */
export function checkPreconditions(headers: IncomingHttpHeaders, object: ObjectInfo): void {
  const ifMatch = headers['if-match']
  const failed =
    ifMatch === undefined
      ? modifiedAt(object) > Date.parse(headers['if-unmodified-since'] ?? '')
      : !listsEtag(ifMatch, object.etag, false)
  if (!failed) return
  const details = { Condition: ifMatch === undefined ? 'If-Unmodified-Since' : 'If-Match' }
  throw new S3Error('PreconditionFailed', { details })
}

export function isNotModified(headers: IncomingHttpHeaders, object: ObjectInfo): boolean {
  const ifNoneMatch = headers['if-none-match']
  return ifNoneMatch === undefined
    ? modifiedAt(object) <= Date.parse(headers['if-modified-since'] ?? '')
    : listsEtag(ifNoneMatch, object.etag, true)
}

/** The one range that the request asks for. As on S3, several or a malformed one mean none. */
export function readRange(
  headers: IncomingHttpHeaders,
  object: ObjectInfo,
): { start: number; end: number } | undefined {
  const [requested, first = '', last = ''] = /^bytes=(\d*)-(\d*)$/.exec(headers.range ?? '') ?? []
  if (!requested || first + last === '' || (last !== '' && Number(first) > Number(last))) {
    return undefined
  }
  const ifRange = headers['if-range']?.toString()
  const unchanged = ifRange === `"${object.etag}"` || ifRange === object.lastModified.toUTCString()
  if (ifRange !== undefined && !unchanged) return undefined

  const { size } = object
  const start = first === '' ? Math.max(0, size - Number(last)) : Number(first)
  const end = first === '' || last === '' ? size - 1 : Math.min(Number(last), size - 1)
  if (start < size) return { start, end }
  throw new S3Error('InvalidRange', {
    details: { RangeRequested: requested, ActualObjectSize: size },
  })
}
