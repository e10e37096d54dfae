import { isToken } from '../text.js'
import { encodeUrl } from '../urls.js'
import { CHECKSUM_PREFIX, isChecksumAlgorithm } from './checksum-fields.js'
import { repairDisposition } from './content-disposition.js'
import { encodeWord, isHeaderSafe } from './encoded-words.js'
import { customerKeyMd5, ENCRYPTION_FIELDS } from './encryption-fields.js'
import { METADATA_PREFIX } from './object-fields.js'
import { HEADER_PROPERTIES, type ObjectInfo } from './object.js'

export type HeaderList = [name: string, value: string | undefined][]

/** What both an upload's answer and a later read say about the object. */
export function identityHeaders(object: ObjectInfo, customerKey: string | undefined): HeaderList {
  const headers: HeaderList = [
    ['ETag', `"${object.etag}"`],
    ['x-amz-version-id', object.versionId],
    ['x-amz-expiration', object.expiration],
  ]
  const { encryption } = object
  if (encryption?.method === 'customerKey') {
    headers.push(
      [ENCRYPTION_FIELDS.customerAlgorithm, 'AES256'],
      [ENCRYPTION_FIELDS.customerKeyMd5, customerKey && customerKeyMd5(customerKey)],
    )
  } else if (encryption) {
    headers.push(
      [ENCRYPTION_FIELDS.method, encryption.method],
      [ENCRYPTION_FIELDS.kmsKeyId, encryption.kmsKeyId],
      [ENCRYPTION_FIELDS.bucketKey, encryption.bucketKeyEnabled?.toString()],
    )
  }
  return headers
}

export function checksumHeaders({ checksums }: ObjectInfo): HeaderList {
  const headers: HeaderList = Object.entries(checksums)
    .filter(([algorithm]) => isChecksumAlgorithm(algorithm))
    .map(([algorithm, digest]) => [CHECKSUM_PREFIX + algorithm, digest])
  return headers.length > 0 ? [...headers, ['x-amz-checksum-type', 'FULL_OBJECT']] : headers
}

/** The stored headers and metadata, each made safe to send. */
export function propertyHeaders(object: ObjectInfo): HeaderList {
  const tagCount = Object.keys(object.tags).length
  return [
    ...HEADER_PROPERTIES.map(([property, name]): HeaderList[number] => {
      const value = object[property]
      return [name, value && toHeaderText(name, value)]
    }),
    ...Object.entries(object.metadata)
      .filter(([name]) => isToken(name))
      .map(([name, value]): HeaderList[number] => [
        METADATA_PREFIX + name,
        isHeaderSafe(value) ? value : encodeWord(value),
      ]),
    ['x-amz-storage-class', object.storageClass === 'STANDARD' ? undefined : object.storageClass],
    ['x-amz-tagging-count', tagCount > 0 ? String(tagCount) : undefined],
  ]
}

/** The value in a form that the header `name` can carry. */
export function toHeaderText(name: string, value: string): string {
  if (name === 'content-disposition') return repairDisposition(value)
  if (isHeaderSafe(value)) return value
  if (name === 'x-amz-website-redirect-location') return encodeUrl(value)
  // As on S3, Latin-1 survives and the rest becomes spaces.
  return value.replace(/[^ -~\xa0-\xff]/gu, ' ')
}
