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
import { managedStore, type ManagedStore } from '../managed-store.js'
import { COSTLY_GET_MARK, type Store } from '../store.js'
import { deleteObject } from './delete.js'
import { listObjects } from './list.js'
import { moveObject } from './move.js'
import { getObject, headObject } from './reading.js'
import { Service, type Target } from './service.js'
import { stageObject } from './staging.js'

export interface S3StoreOptions {
  /** Its endpoint, credentials, retries and timeouts all apply. */
  client: S3Client
  /** Our bucket names, each with the service's. Any other name is then NoSuchBucket. */
  buckets?: Readonly<Record<string, string>>
  /** Whether the service is sent a form's `acl`. Default true; false where it has no ACLs. */
  forwardAcl?: boolean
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
}

/** Keeps objects in Amazon S3, or in any service that speaks its PUT and multipart calls. */
export function s3Store(options: S3StoreOptions): ManagedStore {
  checkOptions('s3Store', options, rules)
  const service = new Service(options.client, options.forwardAcl ?? true)
  const buckets = options.buckets && new Map(Object.entries(options.buckets))

  function locate(bucket: string, key: string, customerKey?: string): Target {
    const serviceBucket = buckets ? buckets.get(bucket) : bucket
    if (serviceBucket === undefined) {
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
      return headObject(locate(bucket, key, customerKey))
    },

    async get(bucket, key, { customerKey, range } = {}) {
      return getObject(locate(bucket, key, customerKey), range)
    },

    async delete(bucket, key) {
      return deleteObject(locate(bucket, key))
    },
  }

  return managedStore(store, {
    list: (bucket, listOptions) => listObjects(locate(bucket, ''), listOptions),
    move({ bucket, from, to, ifAbsent, customerKey }) {
      const source = locate(bucket, from, customerKey)
      return moveObject({ store, from: source, to: { ...source, key: to }, ifAbsent })
    },
  })
}
