import { invalidArgument, missingField, stockError, type S3Error } from '../errors.js'
import { TOKEN_FIELD, type Fields } from '../fields.js'
import { V4_ALGORITHM, type Scope, type SignatureVersion } from './signature.js'

/** What a form says about its own signature, before any of it is verified. */
export interface FormSignature {
  readonly version: SignatureVersion
  readonly accessKeyId: string
  readonly signature: string
  readonly policy: string
  readonly scope?: Scope
}

type Refusal = (message: string, extra?: { Region: string }) => S3Error

/** Undefined for an unsigned form. `region` is the only one allowed, when given. */
export function readFormSignature(fields: Fields, region?: string): FormSignature | undefined {
  const v2 = fields.has('awsaccesskeyid') || fields.has('signature')
  const v4 = ['x-amz-algorithm', 'x-amz-credential', 'x-amz-signature'].some((name) =>
    fields.has(name),
  )
  if (v2 && v4) {
    throw stockError('InvalidArgument', {
      message: 'Only one auth mechanism allowed.',
      hint: 'The form mixes the fields of signature versions 2 and 4.',
    })
  }
  const need = (name: string): string => {
    const value = fields.get(name.toLowerCase())
    if (value === undefined) throw missingField(name)
    return value
  }
  if (v2) {
    const accessKeyId = need('AWSAccessKeyId')
    return { version: 'v2', accessKeyId, signature: need('Signature'), policy: need('policy') }
  }
  if (!v4 && !fields.has('x-amz-date') && !fields.has(TOKEN_FIELD)) return undefined

  const algorithm = need('X-Amz-Algorithm')
  const credential = need('X-Amz-Credential')
  const date = need('X-Amz-Date')
  const signature = need('X-Amz-Signature')
  const policy = need('policy')
  if (algorithm !== V4_ALGORITHM) {
    throw invalidArgument('X-Amz-Algorithm', algorithm, `Only ${V4_ALGORITHM} is supported`)
  }
  const refusal: Refusal = (message, extra) =>
    stockError('InvalidArgument', {
      message,
      details: { ArgumentName: 'X-Amz-Credential', ArgumentValue: credential, ...extra },
    })
  const { accessKeyId, scope } = readCredential(credential, refusal, region)
  // S3 lets too few or too many digits of the time through.
  if (!/^\d{8}T\d{5,9}Z$/.test(date)) {
    throw invalidArgument('X-Amz-Date', date, 'X-Amz-Date must be formated via ISO8601 Long format')
  }
  return { version: 'v4', accessKeyId, signature, policy, scope }
}

export function unsupportedVersion(version: SignatureVersion, hint?: string): S3Error {
  const advice = version === 'v2' ? ` Please use ${V4_ALGORITHM}.` : ''
  return stockError('InvalidRequest', {
    message: `The authorization mechanism you have provided is not supported.${advice}`,
    hint,
  })
}

/** Splits an `X-Amz-Credential`. `expected` is the only region allowed, when given. */
export function readCredential(
  text: string,
  refusal: Refusal,
  expected?: string,
): { accessKeyId: string; scope: Scope } {
  const segments = text.split('/')
  if (segments.length < 5) {
    throw refusal(
      'the Credential is mal-formed; expecting "<YOUR-AKID>/YYYYMMDD/REGION/SERVICE/aws4_request".',
    )
  }
  const [date = '', region = '', service = '', terminal = ''] = segments.splice(-4)
  const accessKeyId = segments.join('/')
  if (accessKeyId === '') {
    throw refusal('a non-empty Access Key (AKID) must be provided in the credential.')
  }
  if (!/^\d{4}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])$/.test(date)) {
    throw refusal(
      `incorrect date format "${date}". This date in the credential must be in the format "yyyyMMdd".`,
    )
  }
  if (expected !== undefined && region !== expected) {
    throw refusal(`the region '${region}' is wrong; expecting '${expected}'`, { Region: expected })
  }
  if (service !== 's3')
    throw refusal(`incorrect service "${service}". This endpoint belongs to "s3".`)
  if (terminal !== 'aws4_request') {
    throw refusal(`incorrect terminal "${terminal}". This endpoint uses "aws4_request".`)
  }
  return { accessKeyId, scope: { date, region } }
}
