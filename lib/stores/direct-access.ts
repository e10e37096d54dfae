// What only s3Store can do. None of it is part of `Store`, and this file loads no AWS package.
// Both symbols hold across the ESM and CommonJS builds.

import type { Readable } from 'node:stream'
import type { NewObject, ObjectInfo } from '../protocol/object/object.js'
import type { ObjectName, StagedObject, Store } from './store.js'

const DIRECT_ACCESS = Symbol.for('express-s3-post.directAccess')
const MULTIPART_CLEANUP = Symbol.for('express-s3-post.multipartCleanup')

export interface StoredPart extends ObjectName {
  readonly size: number
}

/** Nothing that is signed outlives `expires`, or the client's credentials. */
export interface DirectAccess {
  /** A POST Object form for a private object. It pins the key, the size, the type and the encryption. */
  signForm(
    part: NewObject,
    size: number,
    expires: Date,
  ): Promise<{ url: string; fields: Record<string, string> }>
  /** A presigned GET of the object's version, if it has one, answered with these headers. */
  signDownload(
    object: ObjectInfo,
    headers: Readonly<Record<string, string | undefined>>,
    expires: Date,
  ): Promise<string>
  /**
   * Like `stage`: `first` is uploaded, and the service copies the bytes of `rest`. Rejects with
   * InvalidPart if one is missing or has another size. The commit ignores `md5`, and gives none.
   */
  stageJoined(
    object: NewObject,
    first: Readable,
    rest: readonly StoredPart[],
    options: { signal: AbortSignal; onProgress(): void },
  ): Promise<StagedObject>
}

type MultipartCleanup = (name: ObjectName, from: Date, to: Date) => Promise<void>

interface MarkedStore extends Store {
  readonly [DIRECT_ACCESS]?: (asker: Store) => DirectAccess | undefined
  readonly [MULTIPART_CLEANUP]?: MultipartCleanup
}

export function withDirectAccess<Own extends Store>(
  methods: Own,
  access: DirectAccess,
  cleanup: MultipartCleanup,
): Own {
  const store: Own = { ...methods, [MULTIPART_CLEANUP]: cleanup }
  const isIntact = (): boolean =>
    Object.entries(methods).every(([name, method]) => Reflect.get(store, name) === method)
  return Object.defineProperty(store, DIRECT_ACCESS, {
    value: (asker: Store) => (asker === store && isIntact() ? access : undefined),
  })
}

/** Only for an s3Store itself, with its own methods: direct access would bypass a wrapper. */
export function directAccessOf(store: Store): DirectAccess | undefined {
  return (store as MarkedStore)[DIRECT_ACCESS]?.(store)
}

/** Aborts this key's open multipart uploads that began in this span, where a store has any. */
export async function abortMultipartUploads(
  store: Store,
  name: ObjectName,
  from: Date,
  to: Date,
): Promise<void> {
  await (store as MarkedStore)[MULTIPART_CLEANUP]?.(name, from, to)
}

export function hasMultipartUploads(store: Store): boolean {
  return MULTIPART_CLEANUP in store
}
