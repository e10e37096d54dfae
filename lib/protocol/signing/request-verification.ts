import type { IncomingHttpHeaders } from 'node:http'
import { S3Error, stockError } from '../errors.js'
import { canonicalPath } from '../urls.js'
import type { Authorization } from './request-authorization.js'
import { signLink, signRequest } from './request-signature.js'
import { isSameSignature, parseTimestamp, type Credentials } from './signature.js'
import { checkAccessKey, checkToken } from './verification.js'

/** A GET or HEAD as the client addressed it, and the object that it leads to. */
interface ReadRequest {
  readonly method: string
  readonly host: string
  readonly path: string
  readonly query: URLSearchParams
  readonly headers: IncomingHttpHeaders
  readonly bucket: string
  readonly key: string
}

/** How far a signer's clock may be from ours, in milliseconds. */
const MAX_SKEW = 900_000
/** The first is covered as the payload's hash, and CloudFront adds the second. */
const MAY_BE_UNSIGNED = ['x-amz-content-sha256', 'x-amz-cf-id']

export function verifyRequest(
  authorization: Authorization,
  request: ReadRequest,
  credentials: Credentials | undefined,
): void {
  const { accessKeyId, token, signature, signedHeaders } = authorization
  checkTime(authorization)
  if (signedHeaders) checkCoverage(signedHeaders, request.headers)
  checkAccessKey(accessKeyId, token, credentials)
  const expected = validSignatures(authorization, request, credentials.secretAccessKey)
  if (!expected.some((valid) => isSameSignature(valid, signature))) {
    const { method, host, path } = request
    throw new S3Error('SignatureDoesNotMatch', {
      hint:
        signedHeaders && `The server saw ${method} ${host}${path}. A proxy may have changed it.`,
      details: { AWSAccessKeyId: accessKeyId, SignatureProvided: signature },
    })
  }
  checkToken(token, credentials)
}

function validSignatures(
  authorization: Authorization,
  request: ReadRequest,
  secret: string,
): string[] {
  const { scope, timestamp, signedHeaders, payloadHash } = authorization
  const { method, host, query, bucket, key } = request
  const signing = { secret, scope, timestamp }
  if (!signedHeaders) return [signLink(bucket, key, query, signing)]
  const sent = new Map(Object.entries(request.headers)).set('host', host)
  const headers = signedHeaders.map((name) => [name, String(sent.get(name) ?? '')] as const)
  // The SDKs sign an endpoint's path as it was typed, and a proxy may respell escapes.
  return [...new Set([request.path, canonicalPath(request.path)])].map((path) =>
    signRequest({ method, path, query, headers, payloadHash }, signing),
  )
}

function checkTime({ timestamp, expiresIn }: Authorization): void {
  const signedAt = parseTimestamp(timestamp)
  const now = Date.now()
  const ServerTime = new Date(now).toISOString()
  if (expiresIn === undefined) {
    if (Math.abs(now - signedAt) <= MAX_SKEW) return
    const details = { RequestTime: timestamp, ServerTime, MaxAllowedSkewMilliseconds: MAX_SKEW }
    throw new S3Error('RequestTimeTooSkewed', { details })
  }
  const expiresAt = signedAt + expiresIn * 1000
  if (now >= signedAt - MAX_SKEW && now <= expiresAt) return
  throw stockError('AccessDenied', {
    message: now > expiresAt ? 'Request has expired' : 'Request is not valid yet',
    details: { 'X-Amz-Expires': expiresIn, Expires: new Date(expiresAt).toISOString(), ServerTime },
  })
}

function checkCoverage(signedHeaders: readonly string[], headers: IncomingHttpHeaders): void {
  const unsigned = Object.keys(headers)
    .filter((name) => name.startsWith('x-amz-') && !MAY_BE_UNSIGNED.includes(name))
    .concat('host')
    .filter((name) => !signedHeaders.includes(name))
  if (unsigned.length === 0) return
  throw stockError('AccessDenied', {
    message: 'There were headers present in the request which were not signed',
    details: { HeadersNotSigned: unsigned.join(', ') },
  })
}
