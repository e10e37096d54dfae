import type { HeadObjectOutput } from '@aws-sdk/client-s3'
import {
  DEFAULT_CONTENT_TYPE,
  type Encryption,
  type ObjectInfo,
} from '../../protocol/object/object.js'
import { unpackMetadata } from './metadata.js'
import type { ObjectRecord } from './record.js'
import { unquote, type Target } from './service.js'

/** What the answers to writes and to reads have in common. */
export type Receipt = Pick<
  HeadObjectOutput,
  | 'ETag'
  | 'VersionId'
  | 'Expiration'
  | 'ServerSideEncryption'
  | 'SSEKMSKeyId'
  | 'BucketKeyEnabled'
  | 'SSECustomerAlgorithm'
>

/** The facts that only the service can give. */
export function readReceipt(
  receipt: Receipt,
  context: Encryption['context'],
): Pick<ObjectInfo, 'etag' | 'versionId' | 'expiration' | 'encryption'> {
  return {
    etag: unquote(receipt.ETag),
    versionId: receipt.VersionId,
    expiration: receipt.Expiration,
    encryption: readEncryption(receipt, context),
  }
}

/** Only what the service confirms: Ceph accepts `AES256`, says nothing, and stores plain text. */
function readEncryption(receipt: Receipt, context: Encryption['context']): Encryption | undefined {
  const { ServerSideEncryption: method, SSEKMSKeyId, BucketKeyEnabled } = receipt
  if (receipt.SSECustomerAlgorithm) return { method: 'customerKey' }
  if (method === 'AES256') return { method }
  if (method !== 'aws:kms' && method !== 'aws:kms:dsse') return undefined
  return {
    method,
    ...(SSEKMSKeyId !== undefined && { kmsKeyId: SSEKMSKeyId }),
    ...(context && { context }),
    ...(BucketKeyEnabled !== undefined && { bucketKeyEnabled: BucketKeyEnabled }),
  }
}

/** All that an answer to HEAD or GET tells. With no record, an object is private. */
export function describeOutput(
  { bucket, key }: Target,
  output: HeadObjectOutput,
  record: ObjectRecord,
): Omit<ObjectInfo, 'tags'> {
  const exact = record.headers ?? {}
  return {
    bucket,
    key,
    ...readReceipt(output, record.context),
    size: Number(output.ContentRange?.split('/')[1] ?? output.ContentLength),
    lastModified: output.LastModified ?? new Date(0),
    contentType: exact['content-type'] ?? output.ContentType ?? DEFAULT_CONTENT_TYPE,
    cacheControl: exact['cache-control'] ?? output.CacheControl,
    contentDisposition: exact['content-disposition'] ?? output.ContentDisposition,
    contentEncoding: exact['content-encoding'] ?? output.ContentEncoding,
    expires: exact.expires ?? output.ExpiresString,
    websiteRedirectLocation:
      exact['x-amz-website-redirect-location'] ?? output.WebsiteRedirectLocation,
    acl: record.acl ?? 'private',
    storageClass: output.StorageClass ?? 'STANDARD',
    metadata: unpackMetadata(output.Metadata ?? {}, record),
    checksums: record.checksums ?? {},
  }
}
