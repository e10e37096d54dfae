import { rule } from '../../options.js'
import { invalidArgument, S3Error } from '../errors.js'

const MAX_KEY_BYTES = 1024

export const DOT_SEGMENT = /(?:^|[/\\])\.\.?(?:[/\\]|$)/

export function isBucketName(name: unknown): name is string {
  return (
    typeof name === 'string' &&
    /^[a-z\d][a-z\d.-]{1,61}[a-z\d]$/.test(name) &&
    !/\.\.|^\d+(?:\.\d+){3}$/.test(name)
  )
}

export const aBucketName = rule('a valid bucket name', isBucketName)

export function checkBucketName(name: string): void {
  if (isBucketName(name)) return
  throw new S3Error('InvalidBucketName', { details: { BucketName: name } })
}

export function isKey(key: unknown): key is string {
  if (typeof key !== 'string' || key === '') return false
  return Buffer.byteLength(key) <= MAX_KEY_BYTES && !findKeyFault(key)
}

export function checkKey(key: string): void {
  if (key === '') throw invalidArgument('key', '', 'User key must have a length greater than 0.')
  const size = Buffer.byteLength(key)
  if (size > MAX_KEY_BYTES) {
    throw new S3Error('KeyTooLongError', { details: { Size: size, MaxSizeAllowed: MAX_KEY_BYTES } })
  }
  const fault = findKeyFault(key)
  if (fault) throw invalidArgument('key', key, 'The specified key is not valid.', fault)
}

function findKeyFault(key: string): string | undefined {
  // Such a key passes a prefix condition, then leaves the prefix in a URL or a path.
  if (DOT_SEGMENT.test(key)) return 'A key may not have a "." or ".." segment.'
  if (key.includes('\0'))
    return 'The key holds a NUL character. Send the form in UTF-8, not UTF-16.'
  if (!key.isWellFormed()) return 'The key holds half of a surrogate pair.'
  return undefined
}

/** Where the parts of unfinished uploads wait. */
export const PARTS_FOLDER = '.s3-post-parts/'

/** Also in the spellings that some volume or service takes for that folder. */
export function isInPartsFolder(key: string): boolean {
  return /^[\\/]*\.s3-post-parts(?:[\\/]|$)/iu.test(key)
}
