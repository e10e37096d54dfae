import { S3Error, stockError } from '../../protocol/errors.js'
import { ENCRYPTION_FIELDS } from '../../protocol/object/encryption-fields.js'
import { readFailure } from './service-errors.js'
import type { ObjectInput } from './object-input.js'

/** Codes that only a form's values bring about. S3Error knows a message for each. */
const FORM_CODES = new Set([
  'EntityTooLarge',
  'InvalidEncryptionAlgorithmError',
  'InvalidRedirectLocation',
  'InvalidStorageClass',
  'InvalidTag',
  'KeyTooLongError',
  'MetadataTooLarge',
])

/** Codes that do not say what was wrong. They count only if the form asked for something special. */
const VAGUE_CODES = new Set(['BadRequest', 'InvalidArgument', 'InvalidRequest', 'NotImplemented'])

const KMS_KEY_CODES = /^KMS\.(?:NotFound|Disabled|(?:KMS)?InvalidState|InvalidKeyUsage)Exception$/

/**
 * The 4xx for a write that failed because of the form, if it did.
 * The service's own message is never passed on: it may name accounts, roles and buckets.
 */
export function formRefusal(error: unknown, input: ObjectInput): S3Error | undefined {
  const { name, message, status } = readFailure(error)
  if (FORM_CODES.has(name)) return new S3Error(name, { hint: 'The storage service refused it.' })
  if (name === 'RequestHeaderSectionTooLarge' || status === 431) {
    return new S3Error('MetadataTooLarge', { hint: 'The storage service refused it.' })
  }
  if (/^(?:XMinio)?Invalid(?:Object|Resource)Name$/.test(name))
    return refused('InvalidArgument', ['key'])
  if (name === 'AccessControlListNotSupported') {
    return stockError(name, {
      message: 'The bucket does not allow ACLs',
      hint: 'Leave "acl" out of the form, or give s3Store "forwardAcl: false".',
    })
  }
  // Ceph reports a KMS key that it does not know as a wrong access key.
  const cephKms = name === 'InvalidAccessKeyId' && /\bkms\b/i.test(message)
  if (input.SSEKMSKeyId !== undefined && (cephKms || KMS_KEY_CODES.test(name))) {
    const code = cephKms ? 'KMS.NotFoundException' : name
    return stockError(code, { message: `Invalid keyId '${input.SSEKMSKeyId}'` })
  }
  if (name === 'AccessDenied') return refused('AccessDenied', blockedFields(input, message))
  return VAGUE_CODES.has(name) ? refused('InvalidArgument', specialFields(input)) : undefined
}

function refused(code: string, fields: string[]): S3Error | undefined {
  if (fields.length === 0) return undefined
  const names = fields.map((field) => `"${field}"`).join(' or ')
  return new S3Error(code, { hint: `The storage service does not accept this form's ${names}.` })
}

/** Only what AWS says that the bucket blocks. Any other denial is the operator's to hear of. */
function blockedFields(input: ObjectInput, message: string): string[] {
  return present({
    acl: input.ACL && message.includes('BlockPublicAcls'),
    [ENCRYPTION_FIELDS.customerKey]: input.SSECustomerKey && message.includes('SSE-C'),
  })
}

function specialFields(input: ObjectInput): string[] {
  return present({
    acl: input.ACL,
    tagging: input.Tagging,
    'x-amz-storage-class': input.StorageClass,
    'x-amz-website-redirect-location': input.WebsiteRedirectLocation,
    [ENCRYPTION_FIELDS.method]: input.ServerSideEncryption,
    [ENCRYPTION_FIELDS.customerKey]: input.SSECustomerKey,
  })
}

function present(fields: Record<string, unknown>): string[] {
  return Object.keys(fields).filter((name) => fields[name])
}
