import { isRecord } from '../../options.js'
import { keyExists, S3Error } from '../../protocol/errors.js'
import type { Target } from './service.js'

/** Worth another try: a slow request, a body that was changed on its way, an upload cut short. */
const TRANSIENT = /^(?:RequestTimeout|(?:Bad|Invalid)Digest|NoSuchUpload)$|Throttling/

interface Failure {
  /** The service's error code, or the name of the SDK's own error. */
  readonly name: string
  readonly message: string
  /** Node's, such as ECONNREFUSED. */
  readonly code: string | undefined
  /** Undefined when the service did not answer. */
  readonly status: number | undefined
  readonly requestId: string | undefined
  readonly attempts: number
}

export function readFailure(error: unknown): Failure {
  const { name, message, code, $metadata } = isRecord(error) ? error : {}
  const { httpStatusCode, requestId, attempts } = isRecord($metadata) ? $metadata : {}
  const text = (value: unknown): string | undefined =>
    typeof value === 'string' ? value : undefined
  return {
    name: text(name) ?? 'Error',
    message: text(message) ?? '',
    code: text(code),
    status: typeof httpStatusCode === 'number' ? httpStatusCode : undefined,
    requestId: text(requestId),
    attempts: typeof attempts === 'number' ? attempts : 1,
  }
}

/** An answer to HEAD has no body, so there a missing bucket looks the same. */
export function isMissingKey(error: unknown): boolean {
  const { name, status } = readFailure(error)
  // MinIO refuses to look for a key that it could not store.
  return (status === 404 && name !== 'NoSuchBucket') || /^XMinioInvalid\w+Name$/.test(name)
}

/** Without s3:ListBucket a missing key is denied. Some denials say that they mean something else. */
export function mayHideMissingKey(error: unknown): boolean {
  const { name, message } = readFailure(error)
  // AWS names the action that it denies. Garage starts so for a wrong key or a lack of rights.
  return name === 'AccessDenied' && !/perform: (?!s3:ListBucket\b)|^Forbidden:/.test(message)
}

/** CompleteMultipartUpload and CopyObject can say this inside a 200, which the SDK calls a 503. */
export function isPreconditionFailure(error: unknown): boolean {
  const { name, status } = readFailure(error)
  return status === 412 || name === 'PreconditionFailed'
}

export function isNotImplemented(error: unknown): boolean {
  const { name, status } = readFailure(error)
  return status === 501 || name === 'NotImplemented'
}

/**
 * A copy that is safe to log. The SDK's error holds the request, and often the service's echo of
 * it, with the session token and the customer key.
 */
function toCause(error: unknown, { customerKey }: Target): Error {
  const { name, message, code, status, requestId, attempts } = readFailure(error)
  const outcome = status === undefined ? 'failed' : `was answered ${status}`
  const said = customerKey ? message.replaceAll(customerKey, '[customer key]') : message
  const cause = new Error(`A call to the S3 service ${outcome}: ${name}: ${said}`)
  return Object.assign(cause, { code: code ?? name, serviceStatus: status, requestId, attempts })
}

/** What a client is told of a failure that its form did not cause. */
export function serviceFault(error: unknown, target: Target): S3Error {
  if (error instanceof S3Error) return error
  const { name, code, status } = readFailure(error)
  if (name === 'NoSuchBucket' && !target.mapped) {
    return new S3Error('NoSuchBucket', { details: { BucketName: target.bucket } })
  }
  const transient =
    status === undefined
      ? code !== undefined || /^(?:Timeout|Abort)Error$/.test(name)
      : [408, 409, 429].includes(status) ||
        (status >= 500 && status !== 501) ||
        TRANSIENT.test(name)
  const cause = toCause(error, target)
  return new S3Error(transient ? 'ServiceUnavailable' : 'InternalError', { cause })
}

/** The same for a call that makes an object visible, with If-None-Match or without. */
export function commitFault(error: unknown, target: Target): S3Error {
  return isPreconditionFailure(error) ? keyExists() : serviceFault(error, target)
}

/** For a fault that no caller is left to hear of. */
export function warn(message: string, error: unknown, target: Target): void {
  process.emitWarning(`express-s3-post ${message}`, { detail: toCause(error, target).message })
}
