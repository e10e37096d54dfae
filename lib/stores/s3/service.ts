import type { S3Client } from '@aws-sdk/client-s3'
import type { Encryption } from '../../protocol/object/object.js'
import { KeyLock } from '../key-lock.js'
import { PartBudget } from './part-budget.js'

/** The services that need other treatment than S3. */
export type Product = 'Garage' | 'MinIO' | 'SeaweedFS' | 'other'

/** What all of one store's calls share, and what they have learned about the service. */
export class Service {
  readonly client: S3Client
  readonly forwardAcl: boolean
  readonly publicEndpoint: string | undefined
  readonly budget = new PartBudget()
  readonly writeLock = new KeyLock()
  readonly moveLock = new KeyLock()
  /** The encryption methods that it was seen to apply. */
  readonly encrypts = new Set<Encryption['method']>()
  /** The calls on which it answers a condition with 501. */
  readonly refusesConditionOn = new Set<string>()
  /** The buckets from which the account was seen to read an object. */
  readonly readableBuckets = new Set<string>()
  /** Whether a 403 was ever taken for a missing key without proof. */
  hidesMissingKeys = false
  product: Product | undefined
  hasTags: boolean | undefined
  /** Signs for `publicEndpoint`. */
  publicClient: S3Client | undefined

  constructor(client: S3Client, forwardAcl: boolean, publicEndpoint: string | undefined) {
    this.client = client
    this.forwardAcl = forwardAcl
    this.publicEndpoint = publicEndpoint
  }
}

/** One key at the service. */
export interface Target {
  readonly service: Service
  /** The name that the app and its clients know. */
  readonly bucket: string
  readonly serviceBucket: string
  /** Whether `serviceBucket` came from the `buckets` option. */
  readonly mapped: boolean
  readonly key: string
  readonly customerKey: string | undefined
}

export function addressOf({ serviceBucket, key }: Target): { Bucket: string; Key: string } {
  return { Bucket: serviceBucket, Key: key }
}

/** The address with the customer key, for the calls that touch an object's bytes. */
export function accessTo(
  target: Target,
): ReturnType<typeof addressOf> & { SSECustomerAlgorithm?: string; SSECustomerKey?: string } {
  if (target.customerKey === undefined) return addressOf(target)
  // The SDK adds the key's MD5.
  return {
    ...addressOf(target),
    SSECustomerAlgorithm: 'AES256',
    SSECustomerKey: target.customerKey,
  }
}

/** AWS reserves these endings for directory buckets (S3 Express) and their access points. */
export function isDirectoryBucket({ serviceBucket }: Target): boolean {
  return /--xa?-s3$/.test(serviceBucket)
}

export function unquote(etag: string | undefined): string {
  return etag?.replace(/^(?:W\/)?"|"$/g, '') ?? ''
}
