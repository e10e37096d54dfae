import { S3Error } from '../errors.js'
import { hasSecret, SESSION_FIELD, TOKEN_FIELD, type Fields } from '../fields.js'
import { plusHint } from '../text.js'
import type { FormSignature } from './signature-fields.js'
import {
  isSameSignature,
  isSameToken,
  signPolicy,
  signSession,
  type Credentials,
} from './signature.js'

/** Checks the key, the signature and the session token, in S3's order. */
export function verifyFormSignature(
  sent: FormSignature,
  fields: Fields,
  credentials: Credentials | undefined,
): asserts credentials is Credentials {
  const token = fields.get(TOKEN_FIELD)
  checkAccessKey(sent.accessKeyId, token, credentials)
  const expected = signPolicy(sent.policy, credentials.secretAccessKey, sent.scope)
  if (!isSameSignature(expected, sent.signature)) throw signatureMismatch(sent, fields)
  checkToken(token, credentials)
}

/** Checks that the key is known and has not expired. */
export function checkAccessKey(
  accessKeyId: string,
  token: string | undefined,
  credentials: Credentials | undefined,
): asserts credentials is Credentials {
  // To S3, a temporary key without its token does not exist.
  if (!credentials || (credentials.sessionToken !== undefined && token === undefined)) {
    throw new S3Error('InvalidAccessKeyId', {
      hint: credentials && `This key needs its session token, as the field "${TOKEN_FIELD}".`,
      details: { AWSAccessKeyId: accessKeyId },
    })
  }
  const { expiration } = credentials
  if (expiration && Number(expiration) < Date.now()) throw new S3Error('ExpiredToken')
}

export function checkToken(token: string | undefined, { sessionToken }: Credentials): void {
  if (token !== undefined && (sessionToken === undefined || !isSameToken(sessionToken, token))) {
    throw new S3Error('InvalidToken')
  }
}

function signatureMismatch(
  { accessKeyId, policy, signature }: FormSignature,
  fields: Fields,
): S3Error {
  const wrapHint = policy.includes('\r\n')
    ? 'The policy holds line breaks, which browsers rewrite. Sign it as one line of base64.'
    : undefined
  const bytes = Buffer.from(policy)
    .toString('hex')
    .replace(/..(?!$)/g, '$& ')
  return new S3Error('SignatureDoesNotMatch', {
    hint: plusHint(signature + policy) ?? wrapHint,
    details: {
      AWSAccessKeyId: accessKeyId,
      ...(!hasSecret(fields) && { StringToSign: policy }),
      SignatureProvided: signature,
      ...(!hasSecret(fields) && { StringToSignBytes: bytes }),
    },
  })
}

/** Holds a form to the request's session. Any `sessionId` but a non-empty string is none. */
export function verifySession(fields: Fields, sessionId: unknown, secret: string): void {
  const binding = fields.get(SESSION_FIELD)
  const refusal = (hint: string): S3Error => new S3Error('AccessDenied', { hint })
  if (typeof sessionId === 'number')
    throw refusal('The "session" option must give a string, not a number.')
  if (typeof sessionId !== 'string' || sessionId === '') {
    throw refusal('The request has no session. Log in, and send the cookie with the upload.')
  }
  if (binding === undefined) throw refusal('This route takes only forms made for a session.')
  if (!isSameSignature(signSession(sessionId, secret), binding)) {
    throw refusal('The form was made for another session.')
  }
}
