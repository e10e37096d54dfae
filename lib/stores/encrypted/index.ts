import {
  canList,
  managedStore,
  writableStore,
  type ListableStore,
  type ManagedStore,
  type Move,
} from '../managed-store.js'
import { aStore, COSTLY_GET_MARK, hasCostlyGet, idOf, type Store } from '../store.js'
import { Keyrings } from './keyrings.js'
import { listEncrypted } from './listing.js'
import { lockOf, moveEncrypted } from './moving.js'
import { checkEncryptionOptions, type EncryptedStoreOptions } from './options.js'
import { openRange, openWhole } from './reading.js'
import { describeRecord, openRecord } from './record.js'
import { stageEncrypted } from './staging.js'

export type { EncryptedStoreOptions }

/** Encrypts every object with the AWS Encryption SDK before `store` sees it. */
export function encryptedStore(store: ListableStore, options: EncryptedStoreOptions): ManagedStore
/** Over a store that cannot list, the result has no `list` either. */
export function encryptedStore(
  store: Store,
  options: EncryptedStoreOptions,
): Omit<ManagedStore, 'list'>
export function encryptedStore(store: Store, options: EncryptedStoreOptions): Store {
  if (!aStore.accepts(store)) {
    throw new TypeError(`encryptedStore: the first argument must be ${aStore.expects}`)
  }
  if (store.supports.has('AES256')) {
    throw new TypeError('encryptedStore: this store encrypts by itself, so use it unwrapped')
  }
  checkEncryptionOptions(options)
  const keyrings = new Keyrings(options)
  const lock = lockOf(store)

  const encrypted: Store = {
    ...((hasCostlyGet(store) || options.kms) && COSTLY_GET_MARK),
    supports: new Set([
      'AES256',
      'customerKey',
      ...(options.kms ? (['aws:kms', 'aws:kms:dsse'] as const) : []),
      ...(store.supports.has('ifAbsent') ? (['ifAbsent'] as const) : []),
    ]),

    async stage(object, body, { signal }) {
      const staged = await stageEncrypted(store, keyrings, object, body, signal)
      return {
        ...staged,
        commit: (result) =>
          lock.runShared(idOf(object.bucket, object.key), () => staged.commit(result)),
      }
    },

    async head(bucket, key, { customerKey } = {}) {
      const stored = await store.head(bucket, key)
      if (!stored) return undefined
      const { record } = await openRecord(keyrings, { ...stored, bucket, key }, customerKey)
      return describeRecord(record, stored)
    },

    async get(bucket, key, { customerKey, range } = {}) {
      const read = { inner: store, keyrings, bucket, key, customerKey }
      const found = await (range ? openRange(read, range) : openWhole(read))
      return found && { ...found.object, body: found.body }
    },

    delete: (bucket, key) => lock.runShared(idOf(bucket, key), () => store.delete(bucket, key)),
  }

  const move = (asked: Move): ReturnType<typeof moveEncrypted> =>
    moveEncrypted(store, keyrings, asked)
  if (!canList(store)) return writableStore(encrypted, move)
  return managedStore(encrypted, {
    move,
    list: (bucket, asked) => listEncrypted(store, keyrings, bucket, asked),
  })
}
