import type { S3Client } from '@aws-sdk/client-s3'
import {
  aBoolean,
  aText,
  checkOptions,
  isRecord,
  required,
  rule,
  withMethods,
  type Rules,
} from '../../options.js'
import { S3Error } from '../../protocol/errors.js'
import { isBucketName } from '../../protocol/object/names.js'
import { withDirectAccess, type DirectAccess } from '../direct-access.js'
import { managedStore, type ManagedStore } from '../managed-store.js'
import { COSTLY_GET_MARK, type Store } from '../store.js'
import { DEADLINE } from './deadlines.js'
import { stageJoined } from './joining.js'
import { isAddressable, listObjects } from './list.js'
import { moveObject } from './move.js'
import { abortUploads } from './multipart.js'
import { getObject, headObject } from './reading.js'
import { Service, type Target } from './service.js'
import { signDownload, signForm } from './signing.js'
import { hasDotSegment } from './spellings.js'
import { stageObject } from './staging.js'
import { deleteObject } from './write-commands.js'

export interface S3StoreOptions {
  /** Its endpoint, credentials, retries and timeouts all apply. */
  client: S3Client
  /** Our bucket names, each with the service's. Any other name is then NoSuchBucket. */
  buckets?: Readonly<Record<string, string>>
  /** Whether the service is sent a form's `acl`. Default true; false where it has no ACLs. */
  forwardAcl?: boolean
  /** The service's address as browsers see it, where that differs from the client's endpoint. */
  publicEndpoint?: string
}

const rules: Rules<S3StoreOptions> = {
  client: required(withMethods('an S3Client from @aws-sdk/client-s3', 'send')),
  buckets: rule("an object from bucket names to the service's names, not empty", (value) => {
    const entries = isRecord(value) ? Object.entries(value) : []
    return (
      entries.length > 0 &&
      entries.every(([ours, theirs]) => isBucketName(ours) && aText.accepts(theirs))
    )
  }),
  forwardAcl: aBoolean,
  publicEndpoint: rule(
    'an http or https URL with no query or password',
    (value) =>
      typeof value === 'string' && /^https?:\/\/[^?#@\s]+$/.test(value) && URL.canParse(value),
  ),
}

/** Keeps objects in Amazon S3, or in any service that speaks its PUT and multipart calls. */
export function s3Store(options: S3StoreOptions): ManagedStore {
  checkOptions('s3Store', options, rules)
  const service = new Service(options.client, options.forwardAcl ?? true, options.publicEndpoint)
  const buckets = options.buckets && new Map(Object.entries(options.buckets))

  function locate(bucket: string, key: string, customerKey?: string): Target {
    const serviceBucket = buckets ? buckets.get(bucket) : bucket
    // In a path, `..` would leave it to the key to name the bucket.
    if (serviceBucket === undefined || hasDotSegment(serviceBucket)) {
      throw new S3Error('NoSuchBucket', { details: { BucketName: bucket } })
    }
    return { service, bucket, serviceBucket, mapped: buckets !== undefined, key, customerKey }
  }

  const store: Store = {
    ...COSTLY_GET_MARK,
    supports: new Set(['ifAbsent', 'AES256', 'aws:kms', 'aws:kms:dsse', 'customerKey']),

    async stage(object, body, { signal }) {
      const target = locate(object.bucket, object.key, object.customerKey)
      return stageObject({ target, object, signal }, body)
    },

    async head(bucket, key, { customerKey } = {}) {
      const target = locate(bucket, key, customerKey)
      return (await isAddressable(target)) ? headObject(target) : undefined
    },

    async get(bucket, key, { customerKey, range } = {}) {
      const target = locate(bucket, key, customerKey)
      return (await isAddressable(target)) ? getObject(target, range) : undefined
    },

    async delete(bucket, key) {
      const target = locate(bucket, key)
      if (await isAddressable(target)) await deleteObject(target)
    },
  }

  const managed = managedStore(store, {
    list: (bucket, listOptions, isHidden) => listObjects(locate(bucket, ''), listOptions, isHidden),
    move({ bucket, from, to, ifAbsent, customerKey }) {
      const source = locate(bucket, from, customerKey)
      return moveObject({ store, from: source, to: { ...source, key: to }, ifAbsent })
    },
  })

  const direct: DirectAccess = {
    async signForm(object, size, expires) {
      const target = locate(object.bucket, object.key, object.customerKey)
      return signForm({ target, object, signal: AbortSignal.timeout(DEADLINE) }, size, expires)
    },

    async signDownload({ bucket, key, versionId }, headers, expires) {
      return signDownload(locate(bucket, key), versionId, headers, expires)
    },

    async stageJoined(object, first, rest, options) {
      const { signal } = options
      const target = locate(object.bucket, object.key, object.customerKey)
      const sources = rest.map(({ bucket, key, size }) => ({ target: locate(bucket, key), size }))
      return stageJoined({ target, object, signal }, first, sources, () => options.onProgress())
    },
  }

  return withDirectAccess(managed, direct, async ({ bucket, key }, from, to) =>
    abortUploads(locate(bucket, key), from, to),
  )
}
