import { createHash, createHmac, timingSafeEqual } from 'node:crypto'
import { isRecord, aText, rule } from '../../options.js'

export interface Credentials {
  readonly accessKeyId: string
  readonly secretAccessKey: string
  /** A form must then carry it, as `x-amz-security-token`. */
  readonly sessionToken?: string
  /** After this, forms get ExpiredToken. */
  readonly expiration?: Date
}

export type SignatureVersion = 'v2' | 'v4'

export const V4_ALGORITHM = 'AWS4-HMAC-SHA256'
export const DEFAULT_REGION = 'us-east-1'

export const someCredentials = rule(
  '{ accessKeyId, secretAccessKey } with neither empty or undefined',
  (value) =>
    isRecord(value) &&
    aText.accepts(value.accessKeyId) &&
    aText.accepts(value.secretAccessKey) &&
    (value.sessionToken === undefined || aText.accepts(value.sessionToken)) &&
    (value.expiration === undefined || Number.isFinite(Number(value.expiration))),
)

/** The day (yyyyMMdd) and region that a version 4 signature is made for. */
export interface Scope {
  readonly date: string
  readonly region: string
}

export function formatScope({ date, region }: Scope): string {
  return `${date}/${region}/s3/aws4_request`
}

/** The time as `X-Amz-Date` spells it, such as `20151229T000000Z`. */
export function formatTimestamp(time: Date): string {
  return time.toISOString().replace(/[-:]|\.\d+/g, '')
}

/** In milliseconds, or NaN. */
export function parseTimestamp(text: string): number {
  const iso = text.replace(/^(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\dZ)$/, '$1-$2-$3:$4:$5')
  return iso === text ? NaN : Date.parse(iso)
}

/** Bounded, since the client picks the scope. */
const MAX_SIGNING_KEYS = 256
const MAX_REGION_LENGTH = 64
const signingKeys = new Map<string, Buffer>()

export function signingKey(secret: string, { date, region }: Scope): Buffer {
  const id = `${date}/${region}/${secret}`
  let key = signingKeys.get(id)
  if (!key) {
    key = [date, region, 's3', 'aws4_request'].reduce(
      (previous, text) => createHmac('sha256', previous).update(text).digest(),
      Buffer.from(`AWS4${secret}`),
    )
    if (region.length > MAX_REGION_LENGTH) return key
    if (signingKeys.size >= MAX_SIGNING_KEYS) signingKeys.clear()
    signingKeys.set(id, key)
  }
  return key
}

/** Signs the policy's base64 text: with version 4 when there is a scope, else version 2. */
export function signPolicy(policy: string, secret: string, scope: Scope | undefined): string {
  return scope
    ? createHmac('sha256', signingKey(secret, scope)).update(policy).digest('hex')
    : createHmac('sha1', secret).update(policy).digest('base64')
}

/**
 * A secret for one purpose. Apps share a secret between libraries, which use it as an HMAC's key over
 * text that users choose. Here it is the HMAC's message, as in HKDF, so none of theirs is one of ours.
 */
export function deriveSecret(secret: string, purpose: string): string {
  return createHmac('sha256', `express-s3-post\n${purpose}`).update(secret).digest('base64')
}

/** Stands for a session in a form without revealing its id. */
export function signSession(sessionId: string, secret: string): string {
  return createHmac('sha256', deriveSecret(secret, 'session')).update(sessionId).digest('hex')
}

/** Compares in constant time. Only the length, which is public for a signature, can show. */
export function isSameSignature(expected: string, provided: string): boolean {
  const [left, right] = [Buffer.from(expected), Buffer.from(provided)]
  return left.length === right.length && timingSafeEqual(left, right)
}

/** Compares without showing even the length. */
export function isSameToken(expected: string, provided: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest()
  return timingSafeEqual(digest(expected), digest(provided))
}
