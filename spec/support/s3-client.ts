import { S3 } from '@aws-sdk/client-s3'

/** The plain SDK. Without an endpoint and credentials it would go looking for AWS. */
export function s3Client({ endpoint, region, credentials }, settings, Client = S3) {
  if (new URL(endpoint).hostname !== '127.0.0.1' || !credentials) {
    throw new Error('A test needs a loopback endpoint and credentials')
  }
  return new Client({ endpoint, region, credentials, forcePathStyle: true, ...settings })
}
