import { ListObjectsV2Command, type ListObjectsV2CommandInput } from '@aws-sdk/client-s3'
import { compareKeys } from '../store.js'
import type { ListEntry, ListOptions } from '../managed-store.js'
import { withDeadline } from './deadlines.js'
import { readFailure, serviceFault } from './service-errors.js'
import { isDirectoryBucket, type Target } from './service.js'
import { hasDotSegment, isMerged, readServerHeader } from './spellings.js'

type Query = Omit<ListObjectsV2CommandInput, 'Bucket'>
type IsHidden = (key: string) => boolean

/** No character sorts later. */
const LAST = '\u{10FFFF}'

export async function* listObjects(
  target: Target,
  { prefix, after }: Required<ListOptions>,
  isHidden: IsHidden,
): AsyncGenerator<ListEntry> {
  if (await isMerged({ ...target, key: `${prefix}x` })) return
  try {
    if (!isUnordered(target)) {
      const query = { Prefix: prefix || undefined, StartAfter: after || undefined }
      for await (const entry of listAll(target, query, isHidden)) {
        // The first page may have shown which service this is.
        if (isUnordered(target)) break
        yield entry
      }
    }
    if (isUnordered(target)) yield* await listAndSort(target, prefix, after, isHidden)
  } catch (error) {
    throw serviceFault(error, target)
  }
}

/** Whether a call on this key can reach no object but its own. Otherwise it counts as missing. */
export async function isAddressable(target: Target): Promise<boolean> {
  if (await isMerged(target)) return false
  // No upload makes such a key, and a service that we do not know may resolve it.
  return !hasDotSegment(target.key) || (await isListed(target)) === true
}

/** Whether the key exists, or undefined if the account may not list. */
export async function isListed(target: Target): Promise<boolean | undefined> {
  try {
    for await (const { key } of listAll(target, { Prefix: target.key, MaxKeys: 1 })) {
      return key === target.key
    }
    return false
  } catch (error) {
    const fault = serviceFault(error, target)
    if (fault.code === 'ServiceUnavailable' || readFailure(error).status === undefined) throw fault
    return undefined
  }
}

/** SeaweedFS lists `a/b` before `a.txt`. */
function isUnordered(target: Target): boolean {
  return target.service.product === 'SeaweedFS' || isDirectoryBucket(target)
}

async function listAndSort(
  target: Target,
  prefix: string,
  after: string,
  isHidden: IsHidden,
): Promise<ListEntry[]> {
  const entries = []
  // A directory bucket lists only whole folders.
  const length = isDirectoryBucket(target) ? prefix.lastIndexOf('/') + 1 : prefix.length
  const Prefix = prefix.slice(0, length) || undefined
  for await (const entry of listAll(target, { Prefix }, isHidden)) {
    if (entry.key.startsWith(prefix) && compareKeys(entry.key, after) > 0) entries.push(entry)
  }
  return entries.sort((one, other) => compareKeys(one.key, other.key))
}

/** A page that ends in a hidden folder is followed by the first one after that folder. */
async function* listAll(
  target: Target,
  query: Query,
  isHidden?: IsHidden,
): AsyncGenerator<ListEntry> {
  const { service, serviceBucket: Bucket } = target
  let position: Query = {}
  for (;;) {
    // Encoded, since XML cannot carry every key.
    const command = new ListObjectsV2Command({ ...query, ...position, Bucket, EncodingType: 'url' })
    readServerHeader(service, command)
    const page = await withDeadline((call) => service.client.send(command, call))
    let key = ''
    for (const { Key = '', Size = 0, LastModified = new Date(0) } of page.Contents ?? []) {
      key = page.EncodingType === 'url' ? decodeURIComponent(Key.replaceAll('+', ' ')) : Key
      yield { key, size: Size, lastModified: LastModified }
    }
    if (!page.IsTruncated) return
    if (!page.NextContinuationToken) throw new Error('The service gave no next page')
    const folder = key.slice(0, key.indexOf('/') + 1)
    // A directory bucket takes no StartAfter.
    const skips = isHidden?.(folder) && !key.includes(LAST) && !isDirectoryBucket(target)
    position = skips
      ? { StartAfter: folder + LAST }
      : { ContinuationToken: page.NextContinuationToken }
  }
}
