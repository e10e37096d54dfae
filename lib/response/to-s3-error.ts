import { STATUS_CODES } from 'node:http'
import { S3Error } from '../protocol/errors.js'
import { isForeignError } from './foreign-errors.js'

/** What the client is shown of anything that a step or a hook throws. */
export function toS3Error(error: unknown): S3Error {
  if (error instanceof S3Error) return error
  const members = Object(error) as Record<string, unknown>
  const { name, code, status, statusCode, expose, message } = members
  if (name === 'MulterError') {
    const hint = `Multer refused the request: ${String(message)}.`
    return new S3Error(code === 'LIMIT_FILE_SIZE' ? 'EntityTooLarge' : 'InvalidArgument', { hint })
  }
  const own = status ?? statusCode
  const isClientError = typeof own === 'number' && Number.isInteger(own) && own >= 400 && own <= 499
  if (!isClientError || isForeignError(members)) {
    return new S3Error('InternalError', { cause: error })
  }
  const phrase = STATUS_CODES[own] ?? 'Bad Request'
  return new S3Error(own === 403 ? 'AccessDenied' : phrase.replace(/\W/g, ''), {
    status: own,
    message: expose !== false && typeof message === 'string' ? message : phrase,
  })
}
