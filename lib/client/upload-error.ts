import type { Reason } from '../protocol/errors.js'

export type Elements = Readonly<Record<string, string | undefined>>

const IN_DOUBT = 'This file may have been uploaded. Please check before you try again.'

/** A failed upload. `message` is fit to show to a person. */
export class UploadError extends Error {
  override readonly name = 'UploadError'
  /** 0 if no answer came. */
  declare readonly status: number
  /** S3's error code, or else `NetworkError`, `UnexpectedResponse`, `NoForm` or `NoFile`. */
  declare readonly code: string
  declare readonly reason: Reason | 'unreadable' | undefined
  /** The elements of the server's error document, such as `Message` and `Hint`. */
  declare readonly details: Elements
  /** The whole file was sent and no clear answer came, so another upload could store a copy. */
  declare readonly mayBeStored: boolean

  constructor(
    status: number,
    details: Elements,
    options?: { cause?: unknown; mayBeStored?: boolean },
  ) {
    const mayBeStored = !!options?.mayBeStored
    const code = details.Code ?? (status ? 'UnexpectedResponse' : 'NetworkError')
    const reason = details.Reason ?? guessReason(status, code, details.Message)
    const appMessage = details.ShowMessage && details.Message
    const doubt = appMessage ? `${appMessage} ${IN_DOUBT}` : IN_DOUBT
    super(mayBeStored ? doubt : (appMessage ?? describe(status, code, reason, details)), options)
    Object.assign(this, { status, code, reason, details, mayBeStored })
  }
}

type Outcome = Pick<UploadError, 'status' | 'details'>

/** Cloudflare's gateway errors begin at 520. */
const isBusy = (status: number) => /408|429|50[234]|52.|530/.test(`${status}`)

/** No answer, or a gateway's in place of the app's. */
export const isOutage = ({ status, details }: Outcome) =>
  !status || (status > 500 && isBusy(status) && !details.Code)

/** Whether the same request may succeed later. */
export const isTransient = ({ status, reason, code }: UploadError) =>
  !status || isBusy(status) || (reason === 'incomplete' && code !== 'InvalidPart')

/** Whether a newer form may succeed. A change of secret or release makes signatures bad. */
export const isStale = ({ reason }: UploadError) =>
  reason === 'expired' || reason === 'bad-signature'

/** S3 and proxies send no `Reason`. */
function guessReason(status: number, code: string, message = ''): Reason | undefined {
  if (code === 'ExpiredToken' || /policy expired/i.test(message)) return 'expired'
  if (code === 'EntityTooLarge' || status === 413) return 'too-large'
  if (code === 'EntityTooSmall') return 'too-small'
  if (code === 'RequestTimeout') return 'incomplete'
  return status === 401 || status === 403 ? 'denied' : undefined
}

function describe(status: number, code: string, reason: Reason | undefined, details: Elements) {
  const { MaxSizeAllowed, ProposedSize, AllowedTypes, ArgumentValue } = details
  if (reason === 'unreadable') return 'This file cannot be read. Please choose again.'
  if (reason === 'expired') return 'The upload took too long. Please try again.'
  if (reason === 'incomplete' || code === 'NetworkError') {
    return 'The connection failed. Please try again.'
  }
  if (reason === 'too-large') {
    return `This file is ${MaxSizeAllowed ? `larger than ${formatSize(+MaxSizeAllowed)}` : 'too large'}.`
  }
  if (ProposedSize === '0') return 'This file is empty. Please choose another.'
  if (reason === 'too-small') return 'This file is too small.'
  if (reason === 'wrong-type') {
    // No wildcard covers SVG.
    const kind = ArgumentValue === 'image/svg+xml' ? 'SVG' : 'This type of file'
    const advice = AllowedTypes ? ` Please choose: ${AllowedTypes.replaceAll('/*', ' files')}.` : ''
    return `${kind} is not allowed.${advice}`
  }
  if (isBusy(status)) return 'The server is busy. Please try again later.'
  if (reason === 'denied') return 'You are not allowed to upload.'
  if (status === 412) return 'This file exists already.'
  return 'The upload failed.'
}

/** Rounds down, so that "larger than" is true. A limit such as 5 * 1024 * 1024 reads as 5 MB. */
function formatSize(bytes: number): string {
  const base = bytes % 1000 && !(bytes % 1024) ? 1024 : 1000
  let unit = 0
  for (; bytes >= base && unit < 3; unit++) bytes /= base
  return `${Math.floor(bytes * 10) / 10} ${['bytes', 'kB', 'MB', 'GB'][unit] as string}`
}
