import type { CreateMultipartUploadCommandInput, StorageClass } from '@aws-sdk/client-s3'
import { S3Error } from '../../protocol/errors.js'
import { propertyHeaders } from '../../protocol/object/headers.js'
import { HEADER_PROPERTIES, type Checksums, type NewObject } from '../../protocol/object/object.js'
import { encodeComponent } from '../../protocol/urls.js'
import { describeObject } from '../store.js'
import { packMetadata } from './metadata.js'
import { RECORD_NAME, writeRecord } from './record.js'
import { accessTo, type Target } from './service.js'
import { isMerged } from './spellings.js'
import { serviceHasTags } from './tags.js'

/** One object on its way to the service. */
export interface Write {
  readonly target: Target
  readonly object: NewObject
  readonly signal: AbortSignal
}

/** What PutObject, CopyObject and CreateMultipartUpload all take. */
export type ObjectInput = Omit<CreateMultipartUploadCommandInput, 'ChecksumType'>

/** Only what the form asked for, since some services refuse even a default that is spelled out. */
export async function objectInput(
  { target, object, signal }: Write,
  checksums: Checksums,
): Promise<ObjectInput> {
  if (await isMerged(target)) {
    throw new S3Error('InvalidArgument', {
      hint: 'The storage service would take this "key" for another. Check its slashes.',
    })
  }
  const headers = packHeaders(object)
  const metadata = packMetadata(object.metadata)
  const tagging = Object.entries(object.tags).map((tag) => tag.map(encodeComponent).join('='))
  // While it is not known whether the service has tags, they are both sent and kept.
  const hasTags = tagging.length > 0 && (await serviceHasTags(target, signal))
  const record = writeRecord({
    acl: object.acl === 'private' ? undefined : object.acl,
    checksums,
    context: object.encryption?.context,
    headers: headers.kept,
    ...metadata.kept,
    tagged: tagging.length > 0 || undefined,
    tags: hasTags ? undefined : object.tags,
    storageClass: object.storageClass === 'STANDARD' ? undefined : object.storageClass,
  })
  const expires = headers.sent.get('expires')
  const asked: Partial<ObjectInput> = {
    ContentType: headers.sent.get('content-type'),
    CacheControl: headers.sent.get('cache-control'),
    ContentDisposition: headers.sent.get('content-disposition'),
    ContentEncoding: headers.sent.get('content-encoding'),
    Expires: expires === undefined ? undefined : new Date(expires),
    WebsiteRedirectLocation: headers.sent.get('x-amz-website-redirect-location'),
    ACL: target.service.forwardAcl ? object.acl : undefined,
    StorageClass: object.storageClass as StorageClass | undefined,
    Metadata: record === undefined ? metadata.sent : { ...metadata.sent, [RECORD_NAME]: record },
    Tagging: hasTags === false ? undefined : tagging.join('&'),
    ...encryptionInput(object),
  }
  // The SDK copies and walks its input several times, undefined members too.
  const present = Object.entries(asked).filter(([, value]: unknown[]) => value !== undefined)
  return Object.assign(accessTo(target), Object.fromEntries(present))
}

/** All but a customer key, which goes with every call. */
export function encryptionInput({ encryption }: NewObject): Partial<ObjectInput> {
  const { method, kmsKeyId, context, bucketKeyEnabled } = encryption ?? {}
  return {
    ServerSideEncryption: method === 'customerKey' ? undefined : method,
    SSEKMSKeyId: kmsKeyId,
    SSEKMSEncryptionContext: context && Buffer.from(JSON.stringify(context)).toString('base64'),
    BucketKeyEnabled: bucketKeyEnabled,
  }
}

/** Each header as `serveObjects` would send it, so that a download from the bucket works alike. */
function packHeaders(object: NewObject): {
  sent: Map<string, string>
  kept: Record<string, string>
} {
  const info = describeObject({ ...object, metadata: {} }, { size: 0, md5: '', checksums: {} })
  const served = new Map(propertyHeaders(info))
  const sent = new Map<string, string>()
  const kept: Record<string, string> = {}
  for (const [property, name] of HEADER_PROPERTIES) {
    const value = object[property]
    if (value === undefined) continue
    const text = sendable(name, served.get(name) ?? '')
    if (text) sent.set(name, text)
    // MinIO and SeaweedFS accept a redirect and drop it.
    if (!text || text !== value || property === 'websiteRedirectLocation') kept[name] = value
  }
  return { sent, kept }
}

function sendable(name: string, value: string): string {
  // To a service, this says how the request's own body is framed.
  if (name === 'content-encoding' && /aws-chunked/i.test(value)) return ''
  if (name === 'expires' && value) return toHttpDate(value)
  // Anything but ASCII breaks the SDK's signature.
  return value.replace(/[^ -~]/g, ' ').trim()
}

/** The SDK takes only a Date. To a cache, an Expires that is no date means a time in the past. */
function toHttpDate(value: string): string {
  const date = new Date(/(?:GMT|UTC)$/.test(value) ? value : 0)
  const year = date.getUTCFullYear()
  return (year >= 1970 && year <= 9999 ? date : new Date(0)).toUTCString()
}
