import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { TypeList } from '../file-types/type-list.js'
import { aLedger, type Ledger } from '../ledgers/ledger.js'
import {
  aBoolean,
  aFunction,
  aTimeout,
  checkOptions,
  listOf,
  rule,
  wholeNumber,
  type Rules,
} from '../options.js'
import type { AppRequest } from '../request/app-types.js'
import type { Upload } from '../request/upload.js'
import { aStore, type Store } from '../stores/store.js'

export interface StorageOptions<Req extends IncomingMessage = AppRequest> {
  store: Store
  /** Picks the key to store under, in place of the form's. */
  key?: (upload: Upload, req: Req) => string | Promise<string>
  /** With `false`, a key that exists gets a 412. Default `true`. */
  overwrite?: boolean
  /** Media types or extensions, such as `['image/*', '.csv']`, judged on the file's bytes too. */
  allowedTypes?: readonly string[]
  /** Lets each signed form store one object. */
  singleUse?: Ledger
  /** Reads the file as it passes. Throw to refuse it. */
  inspect?: (stream: Readable, upload: Upload, req: Req) => unknown
  /** Called with the count of the file's bytes so far. */
  onProgress?: (bytes: number, upload: Upload, req: Req) => unknown
  /** More uploads at once get 503 SlowDown. Default 1,024. */
  maxConcurrentUploads?: number
  /** How long the store may make no progress, in milliseconds. Default 120,000. */
  storeTimeout?: number
}

export type StorageSettings<Req extends IncomingMessage> = StorageOptions<Req> &
  Required<Pick<StorageOptions, 'overwrite' | 'maxConcurrentUploads' | 'storeTimeout'>> & {
    readonly typeList: TypeList | undefined
  }

export const storageRules: Rules<StorageOptions> = {
  store: aStore,
  key: aFunction,
  overwrite: aBoolean,
  allowedTypes: listOf(
    rule(
      'a media type such as "text/csv" or "image/*", or an extension such as ".csv"',
      (type) =>
        typeof type === 'string' && /^(?:[\w.+-]+\/(?:\*|[\w.+-]+)|(?:\.[\w+-]+)+)$/.test(type),
    ),
  ),
  singleUse: aLedger,
  inspect: aFunction,
  onProgress: aFunction,
  maxConcurrentUploads: wholeNumber(1),
  storeTimeout: aTimeout,
}

export function resolveOptions<Req extends IncomingMessage>(
  owner: string,
  options: StorageOptions<Req>,
): StorageSettings<Req> {
  checkOptions(owner, options, storageRules)
  const { overwrite = true, maxConcurrentUploads = 1024, storeTimeout = 120_000 } = options
  if (!overwrite && !options.store.supports.has('ifAbsent')) {
    throw new TypeError(`${owner}: "overwrite: false" needs a store that supports "ifAbsent"`)
  }
  const typeList = options.allowedTypes && new TypeList(options.allowedTypes)
  typeList?.warnOfUnknownItems(owner)
  return { ...options, overwrite, maxConcurrentUploads, storeTimeout, typeList }
}
