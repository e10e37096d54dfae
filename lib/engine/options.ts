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
import { S3Error } from '../protocol/errors.js'
import type { AppRequest } from '../request/app-types.js'
import type { Upload } from '../request/upload.js'
import { checkCanKeepExisting } from '../stores/check-arguments.js'
import { storeFault } from '../stores/store-errors.js'
import { aStore, type Store } from '../stores/store.js'
import { ObjectWrite } from '../stores/writing/object-write.js'
import type { Transformed } from '../stores/writing/write-plan.js'

export interface StorageOptions<Req extends IncomingMessage = AppRequest, View = Upload> {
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
  inspect?: (stream: Readable, upload: View, req: Req) => unknown
  /** Gives what is stored in place of the file. Every check judges the file as it came. */
  transform?: (stream: Readable, upload: View, req: Req) => Transformed | Promise<Transformed>
  /** Called with the count of the file's bytes so far. */
  onProgress?: (bytes: number, upload: View, req: Req) => unknown
  /** More uploads at once get 503 SlowDown. Default 1,024. */
  maxConcurrentUploads?: number
  /** How long the store may make no progress, in milliseconds. Default 120,000. */
  storeTimeout?: number
}

export interface StorageSettings<Req extends IncomingMessage> extends StorageOptions<Req> {
  readonly overwrite: boolean
  readonly typeList: TypeList | undefined
  /** Takes one of the `maxConcurrentUploads` slots, or throws SlowDown. */
  readonly startWrite: (options?: {
    store?: Pick<Store, 'stage'>
    readsStore?: boolean
  }) => ObjectWrite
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
  transform: aFunction,
  onProgress: aFunction,
  maxConcurrentUploads: wholeNumber(1),
  storeTimeout: aTimeout,
}

export function resolveOptions<Req extends IncomingMessage>(
  owner: string,
  options: StorageOptions<Req>,
): StorageSettings<Req> {
  checkOptions(owner, options, storageRules)
  const { overwrite = true, maxConcurrentUploads = 1024, storeTimeout: timeout = 120_000 } = options
  checkCanKeepExisting(owner, options.store, overwrite)
  const typeList = options.allowedTypes && new TypeList(options.allowedTypes)
  typeList?.warnOfUnknownItems(owner)
  let active = 0
  const onEnd = (): number => active--

  return {
    ...options,
    overwrite,
    typeList,
    startWrite({ store = options.store, readsStore } = {}) {
      if (active >= maxConcurrentUploads) throw new S3Error('SlowDown')
      active++
      return new ObjectWrite(store, { timeout, readsStore, toFault: storeFault, onEnd })
    },
  }
}
