import { createHmac } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { S3Error } from '../../protocol/errors.js'
import { isSameSignature, type Credentials } from '../../protocol/signing/signature.js'
import { checkAccessKey } from '../../protocol/signing/verification.js'
import { resolveBucket } from '../../request/bucket.js'
import type { Grant } from '../grant.js'
import { credentialsForMount, mountUrl } from '../mount.js'
import type { RouteSettings } from '../options.js'

/** A grant for an upload in parts. It is a format: see docs/reference/parts.md. */
export interface Ticket {
  readonly version: 1
  readonly accessKeyId: string
  readonly grant: Grant
  readonly partSize: number
  readonly partsBucket: string
  readonly direct: boolean
  /** In seconds since 1970. */
  readonly expires: number
}

export function signTicket(ticket: Ticket, credentials: Credentials, req: IncomingMessage): string {
  const payload = Buffer.from(JSON.stringify(ticket)).toString('base64url')
  return `${payload}.${signatureOf(payload, credentials, req)}`
}

/** Throws unless this path issued the ticket, for the request's bucket. It may have expired. */
export async function verifyTicket(
  text: string,
  settings: RouteSettings,
  req: IncomingMessage,
): Promise<Ticket> {
  const bucket = await resolveBucket(settings.bucket, req)
  const dot = text.indexOf('.')
  const [payload, signature] = [text.slice(0, dot), text.slice(dot + 1)]
  // Nothing is parsed until some key of the route's has proved to be its signer.
  const credentials = [settings.credentials]
    .flat()
    .find((each) => isSameSignature(signatureOf(payload, each, req), signature))
  if (!credentials) {
    throw new S3Error('SignatureDoesNotMatch', { hint: 'This route did not issue the ticket.' })
  }
  checkAccessKey(credentials.accessKeyId, credentials.sessionToken, credentials)
  const ticket = JSON.parse(Buffer.from(payload, 'base64url').toString()) as Ticket
  if (ticket.grant.bucket === bucket) return ticket
  throw new S3Error('SignatureDoesNotMatch', { hint: 'The ticket is for another bucket.' })
}

function signatureOf(payload: string, credentials: Credentials, req: IncomingMessage): string {
  const { secretAccessKey } = credentialsForMount(credentials, 'ticket', mountUrl(req))
  return createHmac('sha256', secretAccessKey).update(payload).digest('base64url')
}
