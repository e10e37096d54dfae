import { createHash, createHmac } from 'node:crypto'
import { encodeComponent } from '../urls.js'
import { formatScope, signingKey, V4_ALGORITHM, type Scope } from './signature.js'

/** Marks `createLink`'s links, which sign the bucket and key in place of the host and path. */
export const LINK_ALGORITHM = 'LINK-HMAC-SHA256'
export const SIGNATURE_PARAMETER = 'X-Amz-Signature'
/** Seven days, as on S3. */
export const MAX_LINK_SECONDS = 604_800

type Query = Iterable<readonly [name: string, value: string]>

interface Signing {
  readonly secret: string
  readonly scope: Scope
  readonly timestamp: string
}

/** What signature version 4 covers of a request. */
interface CanonicalRequest {
  readonly method: string
  readonly path: string
  readonly query: Query
  readonly headers: readonly (readonly [name: string, value: string])[]
  readonly payloadHash: string
}

/** The query in the one spelling and order that is signed, without the signature itself. */
export function canonicalQuery(query: Query): string {
  // NUL sorts first, so a name comes before the longer names that begin with it.
  return [...query]
    .filter(([name]) => name !== SIGNATURE_PARAMETER)
    .map((pair) => pair.map(encodeComponent).join('\0'))
    .sort()
    .join('&')
    .replaceAll('\0', '=')
}

export function signRequest(request: CanonicalRequest, signing: Signing): string {
  const { method, path, query, headers, payloadHash } = request
  const text = [
    method,
    path,
    canonicalQuery(query),
    ...headers.map(([name, value]) => `${name}:${value.trim().replace(/[ \t]+/g, ' ')}`),
    '',
    headers.map(([name]) => name).join(';'),
    payloadHash,
  ].join('\n')
  return sign(V4_ALGORITHM, text, signing)
}

/** Uses a key of its own, so that the result is good neither for a request nor for a form. */
export function signLink(bucket: string, key: string, query: Query, signing: Signing): string {
  const text = [bucket, encodeComponent(key), canonicalQuery(query)].join('\n')
  return sign(LINK_ALGORITHM, text, { ...signing, secret: `${LINK_ALGORITHM}\n${signing.secret}` })
}

function sign(algorithm: string, text: string, { secret, scope, timestamp }: Signing): string {
  const digest = createHash('sha256').update(text).digest('hex')
  return createHmac('sha256', signingKey(secret, scope))
    .update([algorithm, timestamp, formatScope(scope), digest].join('\n'))
    .digest('hex')
}
