import type { IncomingHttpHeaders } from 'node:http'
import { stockError, type S3Error } from '../errors.js'
import { TOKEN_FIELD } from '../fields.js'
import { LINK_ALGORITHM, MAX_LINK_SECONDS, SIGNATURE_PARAMETER } from './request-signature.js'
import { readCredential, unsupportedVersion } from './signature-fields.js'
import { parseTimestamp, V4_ALGORITHM, type Scope } from './signature.js'

/** What a GET or HEAD says about its own signature, before any of it is verified. */
export interface Authorization {
  readonly accessKeyId: string
  readonly scope: Scope
  readonly timestamp: string
  readonly signature: string
  readonly token: string | undefined
  /** In seconds. Undefined for an `Authorization` header. */
  readonly expiresIn?: number
  /** Undefined for a link from `createLink`, which signs no header. */
  readonly signedHeaders: readonly string[] | undefined
  readonly payloadHash: string
}

const PARAMETERS = [
  'X-Amz-Algorithm',
  'X-Amz-Credential',
  'X-Amz-Date',
  'X-Amz-Expires',
  SIGNATURE_PARAMETER,
]

/** Undefined for an unsigned request. An `Authorization` header of another scheme is the app's. */
export function readAuthorization(
  query: URLSearchParams,
  headers: IncomingHttpHeaders,
): Authorization | undefined {
  const inQuery = PARAMETERS.some((name) => query.has(name))
  const inHeader = headers.authorization?.startsWith(`${V4_ALGORITHM} `)
  if (inQuery && inHeader) {
    throw stockError('InvalidArgument', {
      message: 'Only one auth mechanism allowed.',
      hint: 'The request is signed both in its query and in its Authorization header.',
    })
  }
  if (inQuery) return readQuery(query)
  if (inHeader) return readHeaders(headers)
  if (!query.has('AWSAccessKeyId')) return undefined
  throw unsupportedVersion('v2', "Sign with version 4. In boto3: Config(signature_version='s3v4').")
}

function readQuery(query: URLSearchParams): Authorization {
  const malformed = (message: string): S3Error =>
    stockError('AuthorizationQueryParametersError', { message })
  const need = (name: string): string => {
    const [value, repeated] = query.getAll(name)
    if (value !== undefined && repeated === undefined) return value
    throw malformed(`Query-string authentication version 4 requires one ${name} parameter.`)
  }
  const [algorithm, credential = '', timestamp = '', expires = '', signature = ''] =
    PARAMETERS.map(need)
  if (algorithm !== V4_ALGORITHM && algorithm !== LINK_ALGORITHM) {
    throw malformed(`X-Amz-Algorithm only supports "${V4_ALGORITHM}"`)
  }
  if (!/^\d+$/.test(expires) || Number(expires) > MAX_LINK_SECONDS) {
    throw malformed(`X-Amz-Expires must be a number of seconds, at most ${MAX_LINK_SECONDS}`)
  }
  return {
    ...readSigner(credential, timestamp, malformed),
    signature,
    token: query.get('X-Amz-Security-Token') ?? undefined,
    expiresIn: Number(expires),
    signedHeaders: algorithm === V4_ALGORITHM ? need('X-Amz-SignedHeaders').split(';') : undefined,
    payloadHash: query.get('X-Amz-Content-Sha256') ?? 'UNSIGNED-PAYLOAD',
  }
}

function readHeaders(headers: IncomingHttpHeaders): Authorization {
  const malformed = (message: string): S3Error =>
    stockError('AuthorizationHeaderMalformed', {
      message: `The authorization header is malformed; ${message}`,
    })
  const need = (name: string): string => {
    const value = new RegExp(`[ ,]${name}=([^,]+)`).exec(headers.authorization ?? '')?.[1]
    if (value !== undefined) return value.trim()
    throw malformed('it requires three components: Credential, SignedHeaders, and Signature.')
  }
  const payloadHash = headers['x-amz-content-sha256']?.toString()
  if (payloadHash === undefined) {
    const message = 'Missing required header for this request: x-amz-content-sha256'
    throw stockError('InvalidRequest', { message })
  }
  return {
    ...readSigner(need('Credential'), headers['x-amz-date']?.toString() ?? '', malformed),
    signature: need('Signature'),
    token: headers[TOKEN_FIELD]?.toString(),
    signedHeaders: need('SignedHeaders').split(';'),
    payloadHash,
  }
}

function readSigner(
  credential: string,
  timestamp: string,
  malformed: (message: string) => S3Error,
): Pick<Authorization, 'accessKeyId' | 'scope' | 'timestamp'> {
  const { accessKeyId, scope } = readCredential(credential, malformed)
  if (Number.isNaN(parseTimestamp(timestamp))) {
    throw malformed(`X-Amz-Date must be in the ISO8601 Long Format "yyyyMMdd'T'HHmmss'Z'"`)
  }
  if (!timestamp.startsWith(scope.date)) {
    throw malformed('Invalid credential date. Date is not the same as X-Amz-Date.')
  }
  return { accessKeyId, scope, timestamp }
}
