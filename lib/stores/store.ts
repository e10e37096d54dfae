import type { Readable } from 'node:stream'
import { isRecord, required, rule, withMethods } from '../options.js'
import type { Checksums, Encryption, NewObject, ObjectInfo } from '../protocol/object/object.js'

export type ObjectName = Pick<NewObject, 'bucket' | 'key'>

/** Both ends are inclusive, and inside the object. */
export interface ByteRange {
  readonly start: number
  readonly end: number
}

interface ReadOptions {
  /** Base64. Needed for an object that was stored under a customer key. */
  readonly customerKey?: string
  readonly range?: ByteRange
}

/** What was learned from the bytes that were given to `stage`. */
export interface CommitResult {
  readonly size: number
  /** Hex. */
  readonly md5: string
  /** A store keeps every entry as given. */
  readonly checksums: Checksums
  /** Fail with PreconditionFailed, atomically, if the key exists. */
  readonly ifAbsent?: boolean
}

export interface StagedObject {
  /** Publishes the whole object, or rejects and leaves the earlier one. */
  commit(result: CommitResult): Promise<ObjectInfo>
  /** Removes what was staged. Safe to repeat, and harmless after a commit. */
  discard(): Promise<void>
}

/** Keeps bytes. Counting, hashing and policy are the package's work. */
export interface Store {
  readonly supports: ReadonlySet<'ifAbsent' | Encryption['method']>
  /** Takes in all of `body`, visible to no one. If `body` fails, it cleans up and rejects. */
  stage(object: NewObject, body: Readable, options: { signal: AbortSignal }): Promise<StagedObject>
  head(
    bucket: string,
    key: string,
    options?: Pick<ReadOptions, 'customerKey'>,
  ): Promise<ObjectInfo | undefined>
  /** `size` is the whole object's, also when `body` is a range of it. */
  get(
    bucket: string,
    key: string,
    options?: ReadOptions,
  ): Promise<(ObjectInfo & { body: Readable }) | undefined>
  delete(bucket: string, key: string): Promise<void>
}

const storeMethods = withMethods('a store', 'stage', 'head', 'get', 'delete')

export const aStore = required(
  rule(
    'a store, such as diskStore({ directory })',
    (value) => storeMethods.accepts(value) && isRecord(value) && isRecord(value.supports),
  ),
)

/** The facts about a committed object, with S3's defaults filled in and no customer key. */
export function describeObject(object: NewObject, result: CommitResult): ObjectInfo {
  return {
    bucket: object.bucket,
    key: object.key,
    size: result.size,
    etag: result.md5,
    md5: result.md5,
    lastModified: new Date(),
    contentType: object.contentType,
    cacheControl: object.cacheControl,
    contentDisposition: object.contentDisposition,
    contentEncoding: object.contentEncoding,
    expires: object.expires,
    acl: object.acl ?? 'private',
    storageClass: object.storageClass ?? 'STANDARD',
    websiteRedirectLocation: object.websiteRedirectLocation,
    metadata: object.metadata,
    tags: object.tags,
    checksums: result.checksums,
    encryption: object.encryption,
  }
}

/** One string for each object, to use as the key of a Map. */
export function idOf(bucket: string, key: string): string {
  return `${bucket.length}:${bucket}/${key}`
}

/** S3's order: by UTF-8 bytes. JavaScript's `<` differs, as it sorts emoji before U+E000. */
export function compareKeys(one: string, other: string): number {
  const shared = Math.min(one.length, other.length)
  for (let at = 0; at < shared; at++) {
    if (one[at] === other[at]) continue
    return (one.codePointAt(at) ?? 0) - (other.codePointAt(at) ?? 0)
  }
  return one.length - other.length
}

/** Holds across the ESM and CommonJS builds, and in a `{ ...store }` copy. */
const COSTLY_GET = Symbol.for('express-s3-post.costlyGet')

/** Spread into a store whose `get` starts a download, even if the body is never read. */
export const COSTLY_GET_MARK: object = { [COSTLY_GET]: true }

export function hasCostlyGet(store: Store): boolean {
  return COSTLY_GET in store
}
