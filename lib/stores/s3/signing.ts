// What a browser needs to reach the bucket itself.

import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3'
import { ENCRYPTION_FIELDS } from '../../protocol/object/encryption-fields.js'
import { MAX_LINK_SECONDS } from '../../protocol/signing/request-signature.js'
import type { DirectAccess } from '../direct-access.js'
import { withDeadline } from './deadlines.js'
import { encryptionInput, type Write } from './object-input.js'
import { serviceFault } from './service-errors.js'
import { addressOf, isDirectoryBucket, type Service, type Target } from './service.js'
import { confirmEncryption } from './staging.js'

export async function signForm(
  write: Write,
  size: number,
  expires: Date,
): ReturnType<DirectAccess['signForm']> {
  const { target, object } = write
  if (target.customerKey !== undefined) throw new Error('A form must not hold a customer key')
  if (isDirectoryBucket(target)) throw new Error('directUploads cannot use a directory bucket')
  const { createPresignedPost } = await loadFormSigner()
  await confirmEncryption(write)
  const encryption = encryptionInput(object)
  const Fields = present({
    'Content-Type': object.contentType,
    [ENCRYPTION_FIELDS.method]: encryption.ServerSideEncryption,
    [ENCRYPTION_FIELDS.kmsKeyId]: encryption.SSEKMSKeyId,
    [ENCRYPTION_FIELDS.context]: encryption.SSEKMSEncryptionContext,
    [ENCRYPTION_FIELDS.bucketKey]: encryption.BucketKeyEnabled?.toString(),
  })
  return sign(target, expires, (client, Expires) =>
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- It may have its own copy of the SDK, and reads only `config`.
    createPresignedPost(client, {
      ...addressOf(target),
      Fields,
      Conditions: [['content-length-range', size, size]],
      Expires,
    }),
  )
}

export async function signDownload(
  target: Target,
  VersionId: string | undefined,
  headers: Parameters<DirectAccess['signDownload']>[1],
  expires: Date,
): Promise<string> {
  const { getSignedUrl } = await loadUrlSigner()
  const given = new Headers(present(headers))
  const command = new GetObjectCommand({
    ...addressOf(target),
    VersionId,
    ResponseCacheControl: given.get('cache-control') ?? undefined,
    ResponseContentDisposition: given.get('content-disposition') ?? undefined,
    ResponseContentEncoding: given.get('content-encoding') ?? undefined,
    ResponseContentLanguage: given.get('content-language') ?? undefined,
    ResponseContentType: given.get('content-type') ?? undefined,
  })
  return sign(target, expires, (client, expiresIn, signingDate) =>
    getSignedUrl(client, command, { expiresIn, signingDate }),
  )
}

/** Gives `use` a client, the seconds that a signature may last, and the service's time. */
async function sign<Signed>(
  target: Target,
  expires: Date,
  use: (client: S3Client, seconds: number, now: Date) => Promise<Signed>,
): Promise<Signed> {
  const client = signingClient(target.service)
  try {
    // Temporary credentials may have to be fetched.
    return await withDeadline(async () => {
      const { expiration = expires } = await client.config.credentials()
      const now = Date.now()
      const left = Math.floor((Math.min(expires.getTime(), expiration.getTime()) - now) / 1000)
      const seconds = Math.min(Math.max(left, 1), MAX_LINK_SECONDS)
      return use(client, seconds, new Date(now + client.config.systemClockOffset))
    })
  } catch (error) {
    throw serviceFault(error, target)
  }
}

/** A URL's signature covers its host, so `publicEndpoint` takes a client. That one sends nothing. */
function signingClient(service: Service): S3Client {
  const { client, publicEndpoint: endpoint } = service
  if (endpoint === undefined) return client
  const { region, credentials, forcePathStyle, systemClockOffset } = client.config
  service.publicClient ??= new S3Client({
    endpoint,
    region,
    credentials,
    forcePathStyle,
    useDualstackEndpoint: false,
    useFipsEndpoint: false,
  })
  service.publicClient.config.systemClockOffset = systemClockOffset
  return service.publicClient
}

// A bundler lets a package be missing only if its `import` stands in a `try`.
async function loadFormSigner(): Promise<typeof import('@aws-sdk/s3-presigned-post')> {
  try {
    return await import('@aws-sdk/s3-presigned-post')
  } catch (cause) {
    throw new Error('"directUploads" needs: npm install @aws-sdk/s3-presigned-post', { cause })
  }
}

async function loadUrlSigner(): Promise<typeof import('@aws-sdk/s3-request-presigner')> {
  try {
    return await import('@aws-sdk/s3-request-presigner')
  } catch (cause) {
    throw new Error('"directDownloads" needs: npm install @aws-sdk/s3-request-presigner', { cause })
  }
}

function present(values: Readonly<Record<string, string | undefined>>): Record<string, string> {
  const entries = Object.entries(values)
  return Object.fromEntries(entries.filter((entry): entry is [string, string] => Boolean(entry[1])))
}
