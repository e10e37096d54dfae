import { invalidArgument, S3Error } from '../errors.js'
import { SIGNING_FIELDS, type Fields } from '../fields.js'
import { isToken } from '../text.js'
import { CHECKSUM_PREFIX, readChecksums } from './checksum-fields.js'
import { ENCRYPTION_FIELDS, readCustomerKey, readEncryption } from './encryption-fields.js'
import {
  CANNED_ACLS,
  DEFAULT_CONTENT_TYPE,
  HEADER_PROPERTIES,
  type Acl,
  type NewObject,
} from './object.js'
import { parseTagging } from './tagging.js'

export const METADATA_PREFIX = 'x-amz-meta-'
const MAX_METADATA_BYTES = 2048

const STORAGE_CLASSES = [
  'STANDARD',
  'STANDARD_IA',
  'ONEZONE_IA',
  'INTELLIGENT_TIERING',
  'REDUCED_REDUNDANCY',
  'EXPRESS_ONEZONE',
  'GLACIER',
  'GLACIER_IR',
  'DEEP_ARCHIVE',
]

const KNOWN_AMAZON_FIELDS = new Set([
  ...SIGNING_FIELDS,
  ...Object.values(ENCRYPTION_FIELDS),
  'x-amz-storage-class',
  'x-amz-website-redirect-location',
  // Some signers add it. S3 does not compare it with the file either.
  'x-amz-content-sha256',
])

/** Checks the values of a form's fields, and gives the object that they describe. */
export function readObjectFields(bucket: string, key: string, fields: Fields): NewObject {
  refuseUnsupported(fields)
  checkHeaderFields(fields)
  const get = (name: string): string | undefined => fields.get(name)
  const tagging = get('tagging')
  return {
    bucket,
    key,
    contentType: declaredType(fields) ?? DEFAULT_CONTENT_TYPE,
    cacheControl: get('cache-control'),
    contentDisposition: get('content-disposition'),
    contentEncoding: get('content-encoding'),
    expires: get('expires'),
    acl: readAcl(get('acl')),
    storageClass: readStorageClass(get('x-amz-storage-class')),
    websiteRedirectLocation: readWebsiteRedirect(get('x-amz-website-redirect-location')),
    metadata: readMetadata(fields),
    tags: tagging === undefined ? {} : parseTagging(tagging),
    checksums: readChecksums(fields),
    encryption: readEncryption(get),
    customerKey: readCustomerKey(get),
  }
}

/** A browser gives an empty type for a file that it does not know. */
export function declaredType(fields: Fields): string | undefined {
  const type = fields.get('content-type')
  return type?.trim() ? type : undefined
}

/** Object Lock, grants and the like would be promises that nothing here keeps. */
function refuseUnsupported(fields: Fields): void {
  for (const name of fields.keys()) {
    if (!name.startsWith('x-amz-') || KNOWN_AMAZON_FIELDS.has(name)) continue
    if (name.startsWith(METADATA_PREFIX) || name.startsWith(CHECKSUM_PREFIX)) continue
    const formName = /^x-amz-(acl|tagging)$/.exec(name)?.[1]
    const hint = formName && `In a form, the field is named "${formName}".`
    throw invalidArgument(name, undefined, `The field '${name}' is not supported.`, hint)
  }
}

function checkHeaderFields(fields: Fields): void {
  let size = 0
  for (const [, name] of HEADER_PROPERTIES) {
    const value = fields.get(name)
    if (value === undefined) continue
    if (/[^\t -~\x80-\uffff]/.test(value)) {
      const hint = `"${name}" becomes a header, so it may hold no line break or control character.`
      throw invalidArgument(name, value, `The value of '${name}' is not valid.`, hint)
    }
    size += name.length + Buffer.byteLength(value)
  }
  checkMetadataSize(size)
}

function checkMetadataSize(size: number): void {
  if (size <= MAX_METADATA_BYTES) return
  const details = { Size: size, MaxSizeAllowed: MAX_METADATA_BYTES }
  throw new S3Error('MetadataTooLarge', { details })
}

function readMetadata(fields: Fields): Record<string, string> {
  const entries: [string, string][] = []
  let size = 0
  for (const [field, value] of fields) {
    if (!field.startsWith(METADATA_PREFIX)) continue
    const name = field.slice(METADATA_PREFIX.length)
    if (!isToken(name)) {
      const hint = 'A metadata name becomes a header name: use ASCII letters, digits, "-" and "_".'
      throw invalidArgument(field, undefined, 'The metadata name is not valid.', hint)
    }
    entries.push([name, value])
    size += name.length + Buffer.byteLength(value)
  }
  checkMetadataSize(size)
  return Object.fromEntries(entries)
}

function readAcl(value: string | undefined): Acl | undefined {
  const acl = CANNED_ACLS.find((canned) => canned === value)
  if (acl || value === undefined) return acl
  throw invalidArgument('x-amz-acl', value, '', `"acl" must be one of ${CANNED_ACLS.join(', ')}.`)
}

function readStorageClass(value: string | undefined): string | undefined {
  if (value === undefined || STORAGE_CLASSES.includes(value)) return value
  throw new S3Error('InvalidStorageClass', { details: { StorageClassRequested: value } })
}

function readWebsiteRedirect(value: string | undefined): string | undefined {
  if (value === undefined || /^(?:\/|https?:\/\/)/.test(value)) return value
  throw new S3Error('InvalidRedirectLocation')
}
