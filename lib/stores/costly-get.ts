import type { Store } from './store.js'

/** Holds across the ESM and CommonJS builds, and in a `{ ...store }` copy. */
const COSTLY_GET = Symbol.for('express-s3-post.costlyGet')

/** Spread into a store whose `get` starts a download, even if the body is never read. */
export const COSTLY_GET_MARK: object = { [COSTLY_GET]: true }

export function hasCostlyGet(store: Store): boolean {
  return COSTLY_GET in store
}
