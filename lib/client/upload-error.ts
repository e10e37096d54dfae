import type { Reason } from '../protocol/errors.js'
import type { Elements } from './types.js'

/** Statuses that do not come from the app, which may have stored the file all the same. */
export const UNANSWERED = [0, 502, 504]
export const TRANSIENT = [...UNANSWERED, 408, 429, 503]

/** S3's stock sentences, which are for programmers. Any other message is the app's own. */
const STOCK_MESSAGE =
  /^(Access Denied|Invalid (Arg|acc)|Your proposed|At least one|The type of the f)/

/** A failed upload. `message` is fit to show to a person. */
export class UploadError extends Error {
  override readonly name = 'UploadError'
  /** 0 if no answer came. */
  declare readonly status: number
  /** S3's error code, or else `NetworkError`, `UnexpectedResponse` or `NoForm`. */
  declare readonly code: string
  declare readonly reason: Reason | undefined
  /** The elements of the server's error document, such as `Message` and `Hint`. */
  declare readonly details: Elements

  constructor(status: number, details: Elements, options?: { cause?: unknown }) {
    const code = details.Code ?? (status ? 'UnexpectedResponse' : 'NetworkError')
    const reason = details.Reason ?? guessReason(status, code, details.Message)
    super(describe(status, code, reason, details), options)
    Object.assign(this, { status, code, reason, details })
  }
}

/** S3 and proxies send no `Reason`. */
function guessReason(status: number, code: string, message = ''): Reason | undefined {
  if (code === 'ExpiredToken' || /policy expired/i.test(message)) return 'expired'
  if (code === 'EntityTooLarge' || status === 413) return 'too-large'
  if (code === 'EntityTooSmall') return 'too-small'
  if (code === 'RequestTimeout') return 'incomplete'
  return status === 401 || status === 403 ? 'denied' : undefined
}

function describe(status: number, code: string, reason: Reason | undefined, details: Elements) {
  const { Reason, Message = code, MaxSizeAllowed, ProposedSize } = details
  if (reason === 'expired') return 'The upload took too long. Please try again.'
  if (reason === 'incomplete' || code === 'NetworkError') {
    return 'The connection failed. Please try again.'
  }
  if (Reason && reason !== 'bad-signature' && Message !== code && !STOCK_MESSAGE.test(Message)) {
    return Message
  }
  if (reason === 'too-large') {
    return `This file is ${MaxSizeAllowed ? `larger than ${formatSize(+MaxSizeAllowed)}` : 'too large'}.`
  }
  if (reason === 'too-small') return `This file is ${ProposedSize === '0' ? 'empty' : 'too small'}.`
  if (reason === 'wrong-type') return 'This type of file is not allowed.'
  if (TRANSIENT.includes(status) && status) return 'The server is busy. Please try again later.'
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
