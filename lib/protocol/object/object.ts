export const CANNED_ACLS = [
  'private',
  'public-read',
  'public-read-write',
  'aws-exec-read',
  'authenticated-read',
  'bucket-owner-read',
  'bucket-owner-full-control',
] as const

export type Acl = (typeof CANNED_ACLS)[number]

export const DEFAULT_CONTENT_TYPE = 'binary/octet-stream'

/** Base64 digests by lower-case algorithm: `crc32`, `crc32c`, `crc64nvme`, `sha1` or `sha256`. */
export type Checksums = Readonly<Record<string, string>>

export interface Encryption {
  readonly method: 'AES256' | 'aws:kms' | 'aws:kms:dsse' | 'customerKey'
  readonly kmsKeyId?: string
  /** The KMS encryption context. */
  readonly context?: Readonly<Record<string, string>>
  readonly bucketKeyEnabled?: boolean
}

/** What the form decides about an object. What it did not ask for is undefined. */
export interface ObjectProperties {
  readonly contentType: string
  readonly cacheControl?: string
  readonly contentDisposition?: string
  readonly contentEncoding?: string
  readonly expires?: string
  readonly acl?: Acl
  readonly storageClass?: string
  readonly websiteRedirectLocation?: string
  /** Lower-case names, without `x-amz-meta-`. */
  readonly metadata: Readonly<Record<string, string>>
  readonly tags: Readonly<Record<string, string>>
  readonly checksums: Checksums
  readonly encryption?: Encryption
}

/** An object on its way into a store. Its checksums are unchecked until the commit. */
export interface NewObject extends ObjectProperties {
  readonly bucket: string
  readonly key: string
  /** Base64. A store must never keep or log it. */
  readonly customerKey?: string
}

/** A stored object. */
export interface ObjectInfo extends ObjectProperties {
  readonly bucket: string
  readonly key: string
  readonly size: number
  /** Without quotes. */
  readonly etag: string
  /** Hex, where the store knows it. */
  readonly md5?: string
  readonly lastModified: Date
  readonly acl: Acl
  readonly storageClass: string
  readonly versionId?: string
  /** The service's `x-amz-expiration` header. */
  readonly expiration?: string
  /** Where the file is, on `diskStore`. */
  readonly path?: string
}

/** The properties that are kept and served as HTTP headers, each with its header and field name. */
export const HEADER_PROPERTIES = [
  ['contentType', 'content-type'],
  ['cacheControl', 'cache-control'],
  ['contentDisposition', 'content-disposition'],
  ['contentEncoding', 'content-encoding'],
  ['expires', 'expires'],
  ['websiteRedirectLocation', 'x-amz-website-redirect-location'],
] as const
