import { createHash } from 'node:crypto'
import { isRecord } from '../../options.js'
import { invalidArgument, S3Error, stockError } from '../errors.js'
import { CUSTOMER_KEY_FIELD } from '../fields.js'
import { decodeBase64, decodeText, plusHint } from '../text.js'
import type { Encryption } from './object.js'

export const ENCRYPTION_FIELDS = {
  method: 'x-amz-server-side-encryption',
  kmsKeyId: 'x-amz-server-side-encryption-aws-kms-key-id',
  context: 'x-amz-server-side-encryption-context',
  bucketKey: 'x-amz-server-side-encryption-bucket-key-enabled',
  customerAlgorithm: 'x-amz-server-side-encryption-customer-algorithm',
  customerKey: CUSTOMER_KEY_FIELD,
  customerKeyMd5: 'x-amz-server-side-encryption-customer-key-md5',
} as const

/** Looks up a form field, or the request header of the same name. */
type LookUp = (name: string) => string | undefined

const UNSUPPORTED_METHOD = 'The encryption method specified is not supported'
const CUSTOMER_REQUESTS = 'Requests specifying Server Side Encryption with Customer provided keys'

function refusal(message: string, value?: string, hint?: string): S3Error {
  return invalidArgument(ENCRYPTION_FIELDS.method, value, message, hint)
}

function lacking(what: string, name: string): S3Error {
  return refusal(`${CUSTOMER_REQUESTS} must provide ${what}.`, undefined, `"${name}" is absent.`)
}

function mentionsCustomerKey(get: LookUp): boolean {
  const { customerAlgorithm, customerKey, customerKeyMd5 } = ENCRYPTION_FIELDS
  return (get(customerAlgorithm) ?? get(customerKey) ?? get(customerKeyMd5)) !== undefined
}

export function readEncryption(get: LookUp): Encryption | undefined {
  const method = get(ENCRYPTION_FIELDS.method)
  if (method !== undefined && mentionsCustomerKey(get)) {
    throw refusal(
      'Server Side Encryption with Customer provided key is incompatible with the encryption method specified',
      method,
    )
  }
  if (method === 'aws:kms' || method === 'aws:kms:dsse') return { method, ...readKmsSettings(get) }
  if (method !== undefined && method !== 'AES256') {
    throw refusal(UNSUPPORTED_METHOD, method)
  }
  const { kmsKeyId, context, bucketKeyEnabled } = readKmsSettings(get)
  if (kmsKeyId !== undefined || context || bucketKeyEnabled) {
    throw refusal(
      'Server Side Encryption with AWS KMS managed key requires HTTP header x-amz-server-side-encryption : aws:kms',
    )
  }
  if (method) return { method }
  return mentionsCustomerKey(get) ? { method: 'customerKey' } : undefined
}

function readKmsSettings(get: LookUp): Omit<Encryption, 'method'> {
  const kmsKeyId = get(ENCRYPTION_FIELDS.kmsKeyId)
  const context = get(ENCRYPTION_FIELDS.context)
  const bucketKey = get(ENCRYPTION_FIELDS.bucketKey)?.toLowerCase()
  if (kmsKeyId !== undefined && !/^[!-~]{1,2048}$/.test(kmsKeyId)) {
    throw stockError('KMS.NotFoundException', { message: `Invalid keyId '${kmsKeyId}'` })
  }
  if (bucketKey !== undefined && bucketKey !== 'true' && bucketKey !== 'false') {
    throw refusal(`${ENCRYPTION_FIELDS.bucketKey} must be true or false.`, bucketKey)
  }
  return {
    ...(kmsKeyId !== undefined && { kmsKeyId }),
    ...(context !== undefined && { context: readContext(context) }),
    ...(bucketKey !== undefined && { bucketKeyEnabled: bucketKey === 'true' }),
  }
}

function readContext(base64: string): Record<string, string> {
  const bytes = decodeBase64(base64)
  let context: unknown
  try {
    context = JSON.parse((bytes && decodeText(bytes)?.trim()) ?? '')
  } catch {
    // Refused below, with every other wrong shape.
  }
  if (isRecord(context) && Object.values(context).every((value) => typeof value === 'string')) {
    return context as Record<string, string>
  }
  throw refusal(
    `The header '${ENCRYPTION_FIELDS.context}' shall be Base64-encoded UTF-8 string holding JSON which represents a string-string map`,
    undefined,
    plusHint(base64),
  )
}

/** The customer's key in base64, once its algorithm, length and MD5 have passed. */
export function readCustomerKey(get: LookUp): string | undefined {
  if (!mentionsCustomerKey(get)) return undefined
  const algorithm = get(ENCRYPTION_FIELDS.customerAlgorithm)
  const sentKey = get(ENCRYPTION_FIELDS.customerKey)
  const sentMd5 = get(ENCRYPTION_FIELDS.customerKeyMd5)
  if (algorithm === undefined) {
    throw lacking('a valid encryption algorithm', ENCRYPTION_FIELDS.customerAlgorithm)
  }
  if (sentKey === undefined) {
    throw lacking('an appropriate secret key', ENCRYPTION_FIELDS.customerKey)
  }
  if (algorithm !== 'AES256') {
    throw new S3Error('InvalidEncryptionAlgorithmError', {
      details: { ArgumentName: ENCRYPTION_FIELDS.method, ArgumentValue: algorithm },
    })
  }
  const key = decodeBase64(sentKey)
  if (key?.length !== 32) {
    const message = 'The secret key was invalid for the specified algorithm.'
    throw refusal(message, undefined, plusHint(sentKey) ?? 'Send the base64 of 32 bytes.')
  }
  if (sentMd5 === undefined) {
    throw lacking('the client calculated MD5 of the secret key', ENCRYPTION_FIELDS.customerKeyMd5)
  }
  const customerKey = key.toString('base64')
  if (decodeBase64(sentMd5)?.toString('base64') !== customerKeyMd5(customerKey)) {
    const message = 'The calculated MD5 hash of the key did not match the hash that was provided.'
    throw refusal(message, undefined, plusHint(sentMd5))
  }
  return customerKey
}

export function customerKeyMd5(customerKey: string): string {
  return createHash('md5').update(customerKey, 'base64').digest('base64')
}

export function unsupportedEncryption(method: Encryption['method'], hint: string): S3Error {
  const value = method === 'customerKey' ? undefined : method
  return refusal(UNSUPPORTED_METHOD, value, hint)
}

export function missingCustomerKey(): S3Error {
  return stockError('InvalidRequest', {
    message:
      'The object was stored using a form of Server Side Encryption. The correct parameters must be provided to retrieve the object.',
  })
}

export function needlessCustomerKey(): S3Error {
  return stockError('InvalidRequest', {
    message: 'The encryption parameters are not applicable to this object.',
  })
}
