import { aBoolean, aText, aWellFormedString, checkOptions, type Rules } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { isInPartsFolder } from '../protocol/object/names.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import type { PutBody } from './byte-stream.js'
import { checkBucket, checkCanKeepExisting, checkName, toNewObject } from './check-arguments.js'
import type { PutOptions, WriteOptions } from './check-arguments.js'
import { putObject } from './put.js'
import type { Store } from './store.js'

export interface ListOptions {
  /** Only keys that start with this. */
  readonly prefix?: string
  /** Only keys that sort after this one. */
  readonly after?: string
}

export type ListEntry = Pick<ObjectInfo, 'key' | 'size' | 'lastModified'>

/** A built-in store: a `Store` that an app can also write to, list and move objects in. */
export interface ManagedStore extends Store {
  /** Stores `body` as an upload would: whole, or not at all. */
  put(bucket: string, key: string, body: PutBody, options?: PutOptions): Promise<ObjectInfo>
  /** In S3's order, which is by the keys' UTF-8 bytes. Unfinished uploads are left out. */
  list(bucket: string, options?: ListOptions): AsyncIterable<ListEntry>
  /** Gives an object a new key and keeps its properties. Rejects with NoSuchKey if it is missing. */
  move(bucket: string, from: string, to: string, options?: WriteOptions): Promise<ObjectInfo>
}

export type ListableStore = Store & Pick<ManagedStore, 'list'>

export function canList(store: Store): store is ListableStore {
  return 'list' in store && typeof store.list === 'function'
}

/** A call of `move` whose arguments have passed. `from` may equal `to`. */
export interface Move {
  readonly bucket: string
  readonly from: string
  readonly to: string
  /** Fail with PreconditionFailed if `to` exists, even when it is `from`. */
  readonly ifAbsent: boolean
  /** Opens the source, and encrypts the target. */
  readonly customerKey: string | undefined
}

/** Resolves to `undefined` if there is no source. */
type Mover = (move: Move) => Promise<ObjectInfo | undefined>

/**
 * An option that was not given is the empty string. Hidden keys are dropped afterwards, but a
 * store can save itself the work: where `isHidden` holds for a folder, it does for all below.
 */
type Lister = (
  bucket: string,
  options: Required<ListOptions>,
  isHidden: (key: string) => boolean,
) => AsyncIterable<ListEntry> | Iterable<ListEntry>

const listRules: Rules<ListOptions> = { prefix: aWellFormedString, after: aWellFormedString }
const moveRules: Rules<WriteOptions> = { overwrite: aBoolean, customerKey: aText }

/** Adds `put`, and a store's own `move` and `list` behind the checks that all stores share. */
export function managedStore(store: Store, own: { move: Mover; list: Lister }): ManagedStore {
  return {
    ...writableStore(store, own.move),
    async *list(bucket, options = {}) {
      checkOptions('list', options, listRules)
      checkBucket('list', bucket)
      const { prefix = '', after = '' } = options
      const isHidden = isInPartsFolder(prefix) ? () => false : isInPartsFolder
      for await (const entry of own.list(bucket, { prefix, after }, isHidden)) {
        if (!isHidden(entry.key)) yield entry
      }
    },
  }
}

/** The same for a store that cannot list. No method uses `this`, so the result can be spread. */
export function writableStore(store: Store, move: Mover): Omit<ManagedStore, 'list'> {
  return {
    ...store,
    put: (bucket, key, body, options = {}) => putObject(store, { bucket, key }, body, options),
    async move(bucket, from, to, options = {}) {
      checkOptions('move', options, moveRules)
      checkName('move', { bucket, key: from })
      checkName('move', { bucket, key: to })
      checkCanKeepExisting('move', store, options.overwrite)
      const ifAbsent = options.overwrite === false
      const { customerKey } = toNewObject(store, { bucket, key: to }, options)
      const moved = await move({ bucket, from, to, ifAbsent, customerKey })
      if (!moved) throw new S3Error('NoSuchKey', { details: { Key: from } })
      return moved
    },
  }
}
