import { DeleteObjectCommand, type S3Client } from '@aws-sdk/client-s3'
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
import type { Store } from '../store.js'
import { isMissingKey, serviceFault } from './service-errors.js'
import { getObject, headObject } from './reading.js'
import { addressOf, withDeadline, type Target } from './service.js'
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
export function s3Store(options: S3StoreOptions): Store {
  checkOptions('s3Store', options, rules)
  const { client, forwardAcl = true } = options
  const buckets = options.buckets && new Map(Object.entries(options.buckets))

  function locate(bucket: string, key: string, customerKey?: string): Target {
    const serviceBucket = buckets ? buckets.get(bucket) : bucket
    if (serviceBucket === undefined) {
      throw new S3Error('NoSuchBucket', { details: { BucketName: bucket } })
    }
    return { client, bucket, serviceBucket, mapped: buckets !== undefined, key, customerKey }
  }

  return {
    supports: new Set(['ifAbsent', 'AES256', 'aws:kms', 'aws:kms:dsse', 'customerKey']),

    async stage(object, body, { signal }) {
      const target = locate(object.bucket, object.key, object.customerKey)
      return stageObject({ target, object, forwardAcl, signal }, body)
    },

    async head(bucket, key, { customerKey } = {}) {
      return headObject(locate(bucket, key, customerKey))
    },

    async get(bucket, key, { customerKey, range } = {}) {
      return getObject(locate(bucket, key, customerKey), range)
    },

    async delete(bucket, key) {
      const target = locate(bucket, key)
      try {
        await withDeadline((call) => client.send(new DeleteObjectCommand(addressOf(target)), call))
      } catch (error) {
        if (!isMissingKey(error)) throw serviceFault(error, target)
      }
    },
  }
}
