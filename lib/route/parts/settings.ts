import { checkOptions, wholeNumber, type Rules } from '../../options.js'
import { aBucketName } from '../../protocol/object/names.js'
import { directAccessOf } from '../../stores/direct-access.js'
import { canList, type ListableStore } from '../../stores/managed-store.js'
import { OWNER, type RouteSettings } from '../options.js'
import type { ResumableOptions } from '../types.js'

export interface PartsSettings {
  readonly route: RouteSettings
  readonly store: ListableStore
  readonly partSize: number
  /** A ticket's life, in seconds. */
  readonly expiresIn: number
  /** Where parts wait, if not in the route's bucket. */
  readonly bucket: string | undefined
  readonly direct: boolean
}

const MiB = 1024 * 1024
/** S3's limits for a multipart upload. */
const MAX_PARTS = 10_000
export const MIN_COPIED_PART = 5 * MiB

const rules: Rules<ResumableOptions> = {
  partSize: wholeNumber(1, 5 * 1024 * MiB),
  expiresIn: wholeNumber(1, 2 ** 32),
  bucket: aBucketName,
}

/** Undefined for a route that takes no parts. */
export function readPartsSettings(route: RouteSettings): PartsSettings | undefined {
  const { store, maxFileSize, directUploads: direct = false, resumable = direct } = route
  const refuse = (why: string): never => {
    throw new TypeError(`${OWNER}: ${why}`)
  }
  if (!resumable) return direct ? refuse('"directUploads" needs "resumable"') : undefined
  const options = resumable === true ? {} : resumable
  checkOptions(`${OWNER}: resumable`, options, rules)
  const { partSize = 8 * MiB, expiresIn = 86_400, bucket } = options
  if (!canList(store)) return refuse('"resumable" needs a store with "list"')
  if (maxFileSize > partSize * MAX_PARTS) {
    refuse('"maxFileSize" would take more than 10,000 parts. Lower it, or raise "partSize".')
  }
  if (direct && !directAccessOf(store))
    refuse('"directUploads" needs s3Store() itself, with no wrapper')
  if (direct && partSize < MIN_COPIED_PART)
    refuse('"directUploads" needs a "partSize" of 5 MiB or more')
  return { route, store, partSize, expiresIn, bucket, direct }
}
