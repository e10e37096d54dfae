import { aStore, type Store } from '../store.js'
import { Keyrings } from './keyrings.js'
import { checkEncryptionOptions, type EncryptedStoreOptions } from './options.js'
import { openBody } from './reading.js'
import { describeRecord, openRecord } from './record.js'
import { stageEncrypted } from './staging.js'

export type { EncryptedStoreOptions }

/** Encrypts every object with the AWS Encryption SDK before `store` sees it. */
export function encryptedStore(store: Store, options: EncryptedStoreOptions): Store {
  if (!aStore.accepts(store)) {
    throw new TypeError(`encryptedStore: the first argument must be ${aStore.expects}`)
  }
  if (store.supports.has('AES256')) {
    throw new TypeError('encryptedStore: this store encrypts by itself, so use it unwrapped')
  }
  checkEncryptionOptions(options)
  const keyrings = new Keyrings(options)

  return {
    supports: new Set([
      'AES256',
      'customerKey',
      ...(options.kms ? (['aws:kms', 'aws:kms:dsse'] as const) : []),
      ...(store.supports.has('ifAbsent') ? (['ifAbsent'] as const) : []),
    ]),

    stage: (object, body, { signal }) => stageEncrypted(store, keyrings, object, body, signal),

    async head(bucket, key, { customerKey } = {}) {
      const stored = await store.head(bucket, key)
      if (!stored) return undefined
      const { record } = await openRecord(keyrings, { ...stored, bucket, key }, customerKey)
      return describeRecord(record, stored)
    },

    async get(bucket, key, { customerKey, range } = {}) {
      const stored = await store.get(bucket, key)
      if (!stored) return undefined
      // The file may fail while the keys are looked up; reading it then reports that.
      stored.body.on('error', () => undefined)
      try {
        const opened = await openRecord(keyrings, { ...stored, bucket, key }, customerKey)
        const body = await openBody(keyrings, opened, stored.body, range)
        return { ...describeRecord(opened.record, stored), body }
      } catch (error) {
        stored.body.destroy()
        throw error
      }
    },

    delete: (bucket, key) => store.delete(bucket, key),
  }
}
