import { STATUS_CODES } from 'node:http'
import { S3Error, stockError } from '../protocol/errors.js'

/** Members that only an API client's errors have: axios, Stripe, the AWS SDK and Twilio. */
const CLIENT_MEMBERS = ['isAxiosError', 'rawType', '$metadata', 'moreInfo']
/** A server's answer has one of these. Headers that an app wants sent, such as Retry-After, do not. */
const ANSWER_HEADERS = ['date', 'content-type', 'content-length']

type Members = Record<string, unknown>

/** What the client is shown of anything that a step or a hook throws. */
export function toS3Error(error: unknown): S3Error {
  if (error instanceof S3Error) return error
  const members = Object(error) as Members
  const { name, code, status, statusCode, expose, message } = members
  if (name === 'MulterError') {
    const hint = `Multer refused the request: ${String(message)}.`
    const { filename } = members
    const details = typeof filename === 'string' ? { Filename: filename } : undefined
    return new S3Error(code === 'LIMIT_FILE_SIZE' ? 'EntityTooLarge' : 'InvalidArgument', {
      hint,
      details,
    })
  }
  const own = status ?? statusCode
  const isClientError = typeof own === 'number' && Number.isInteger(own) && own >= 400 && own <= 499
  if (!isClientError || isForeignError(members)) {
    return new S3Error('InternalError', { cause: error })
  }
  const phrase = STATUS_CODES[own] ?? 'Bad Request'
  const ownCode = own === 403 ? 'AccessDenied' : phrase.replace(/\W/g, '')
  const shown = expose !== false && typeof message === 'string' ? message : phrase
  const options = { status: own, message: shown }
  return shown === phrase ? stockError(ownCode, options) : new S3Error(ownCode, options)
}

/** Whether an error's status is the answer to an HTTP call that the app made, not the app's own. */
function isForeignError(error: Members): boolean {
  // http-errors and NestJS: the app chose the status, whatever else the error holds.
  if (typeof error.expose === 'boolean' || typeof error.getStatus === 'function') return false
  return (
    CLIENT_MEMBERS.some((name) => name in error) ||
    'headers' in Object(error.response) ||
    hasAnswerHeaders(Object(error.headers) as Members)
  )
}

function hasAnswerHeaders(headers: Members): boolean {
  const { has } = headers
  return ANSWER_HEADERS.some((name) =>
    typeof has === 'function' ? has.call(headers, name) === true : name in headers,
  )
}
