import type { HeadObjectOutput } from '@aws-sdk/client-s3'
import {
  DEFAULT_CONTENT_TYPE,
  type Encryption,
  type ObjectInfo,
} from '../../protocol/object/object.js'
import { unpackMetadata } from './metadata.js'
import type { ObjectRecord } from './record.js'
import { isDirectoryBucket, unquote, type Target } from './service.js'

/** What the answer to a write tells. The answer to a read has the same members. */
export type WriteOutput = Pick<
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
export function describeWrite(
  output: WriteOutput,
  context: Encryption['context'],
): Pick<ObjectInfo, 'etag' | 'versionId' | 'expiration' | 'encryption'> {
  return {
    etag: unquote(output.ETag),
    versionId: output.VersionId,
    expiration: output.Expiration,
    encryption: readEncryption(output, context),
  }
}

/** Only what the service confirms: Ceph accepts `AES256`, says nothing, and stores plain text. */
function readEncryption(
  output: WriteOutput,
  context: Encryption['context'],
): Encryption | undefined {
  const { ServerSideEncryption: method, SSEKMSKeyId, BucketKeyEnabled } = output
  if (output.SSECustomerAlgorithm) return { method: 'customerKey' }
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
  target: Target,
  output: HeadObjectOutput,
  record: ObjectRecord,
): Omit<ObjectInfo, 'tags'> {
  const exact = record.headers ?? {}
  const written = describeWrite(output, record.context)
  return {
    bucket: target.bucket,
    key: target.key,
    ...written,
    ...(isMd5(target, written) && { md5: written.etag }),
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
    storageClass: output.StorageClass ?? record.storageClass ?? 'STANDARD',
    metadata: unpackMetadata(output.Metadata ?? {}, record),
    checksums: record.checksums ?? {},
  }
}

/** Under KMS or a customer key, and in a directory bucket, an ETag only looks like an MD5. */
function isMd5(
  target: Target,
  { etag, encryption }: Pick<ObjectInfo, 'etag' | 'encryption'>,
): boolean {
  const plain = encryption === undefined || encryption.method === 'AES256'
  return plain && !isDirectoryBucket(target) && /^[\da-f]{32}$/.test(etag)
}
