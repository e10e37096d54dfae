import type { IncomingMessage } from 'node:http'
import {
  aBoolean,
  aFunction,
  aText,
  checkOptions,
  either,
  listOf,
  oneOf,
  type Rules,
} from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { SESSION_FIELD, type Fields } from '../protocol/fields.js'
import {
  aCredentialsSource,
  toLookUp,
  type CredentialsSource,
} from '../protocol/signing/credentials.js'
import {
  readFormSignature,
  unsupportedVersion,
  type FormSignature,
} from '../protocol/signing/signature-fields.js'
import type { SignatureVersion } from '../protocol/signing/signature.js'
import { verifyFormSignature, verifySession } from '../protocol/signing/verification.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { checkOrigin, someOrigins, type TrustedOrigins } from '../request/origins.js'
import { stateOf, type Authentication } from '../request/upload-state.js'
import { step, type PerRequest } from './step.js'

type SessionId = string | false | null | undefined

export interface VerifySignatureOptions<Req extends IncomingMessage = AppRequest> {
  /** Required unless the route takes only unsigned forms. */
  credentials?: CredentialsSource<Req>
  /** The region that version 4 forms must be signed for. Default: any. */
  region?: string
  /** Default: both. */
  signatureVersions?: readonly SignatureVersion[]
  /** Whether to take unsigned forms. Default `false`. */
  anonymous?: PerRequest<Req, boolean>
  /** The other origins whose pages may post unsigned forms. */
  trustedOrigins?: TrustedOrigins
  /** Gives the request's session id, which the form must have been made for. */
  session?: (req: Req) => SessionId | Promise<SessionId>
}

export const verifySignatureRules: Rules<VerifySignatureOptions> = {
  credentials: aCredentialsSource,
  region: aText,
  signatureVersions: listOf(oneOf('v2', 'v4')),
  anonymous: either(aBoolean, aFunction),
  trustedOrigins: someOrigins,
  session: aFunction,
}

const STEP = 'verifySignature()'

/** Verifies the form's signature, or that this request may upload without one. */
export function verifySignature<Req extends IncomingMessage = AppRequest>(
  options: VerifySignatureOptions<Req>,
): Middleware {
  checkOptions('verifySignature', options, verifySignatureRules)
  const { region, anonymous = false, trustedOrigins, session } = options
  const { signatureVersions = ['v2', 'v4'] } = options
  if (!options.credentials && !anonymous) {
    throw new TypeError('verifySignature: "credentials" is required, unless "anonymous" is set')
  }
  if (trustedOrigins && options.anonymous === undefined) {
    throw new TypeError('verifySignature: "trustedOrigins" guards unsigned forms; set "anonymous"')
  }
  const lookUp = toLookUp('verifySignature', options.credentials ?? [])

  async function verifySigned(
    req: Req,
    fields: Fields,
    sent: FormSignature,
  ): Promise<Authentication> {
    const { accessKeyId, version } = sent
    if (!signatureVersions.includes(version)) throw unsupportedVersion(version)
    const credentials = await lookUp(accessKeyId, req)
    verifyFormSignature(sent, fields, credentials)
    if (session) verifySession(fields, await session(req), credentials.secretAccessKey)
    return { signed: true, accessKeyId, version }
  }

  async function verifyUnsigned(req: Req): Promise<Authentication> {
    const allowed = typeof anonymous === 'function' ? await anonymous(req) : anonymous
    if (allowed && !session) return { signed: false, trusts: checkOrigin(req, trustedOrigins) }
    throw new S3Error('AccessDenied', {
      hint: 'No signature came before the file, and this request may not upload without one.',
    })
  }

  return step(async (req) => {
    const state = stateOf(req, STEP)
    const { fields } = state.need('form', STEP)
    const sent = readFormSignature(fields, region)
    const authentication = await (sent
      ? verifySigned(req as Req, fields, sent)
      : verifyUnsigned(req as Req))
    if (!session && fields.has(SESSION_FIELD)) {
      throw new S3Error('AccessDenied', {
        hint: 'The form was made for a session, but this route has no "session" option to check it.',
      })
    }
    state.checkAlive()
    state.progress.authentication = authentication
  })
}
