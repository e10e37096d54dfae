import { checkBucketName, checkKey } from '../protocol/object/names.js'
import { CHECKSUM_PREFIX } from '../protocol/object/checksum-fields.js'
import { customerKeyMd5, ENCRYPTION_FIELDS } from '../protocol/object/encryption-fields.js'
import { METADATA_PREFIX, readObjectFields } from '../protocol/object/object-fields.js'
import { HEADER_PROPERTIES } from '../protocol/object/object.js'
import type { NewObject, ObjectProperties } from '../protocol/object/object.js'
import { escapeText } from '../protocol/xml.js'
import { checkSupport } from './store-errors.js'
import type { ObjectName, Store } from './store.js'

export interface WriteOptions {
  /** With `false`, a key that exists is refused with PreconditionFailed. Default `true`. */
  readonly overwrite?: boolean
  /** 32 bytes in base64. The object is encrypted with it, and cannot be read without it. */
  readonly customerKey?: string
}

export type PutOptions = WriteOptions & Partial<ObjectProperties>

type FieldList = [name: string, value: string | undefined][]

export function checkBucket(method: string, bucket: unknown): void {
  if (typeof bucket !== 'string') throw new TypeError(`${method}: the bucket must be a string`)
  checkBucketName(bucket)
}

export function checkName(
  method: string,
  { bucket, key }: Record<keyof ObjectName, unknown>,
): void {
  checkBucket(method, bucket)
  if (typeof key !== 'string') throw new TypeError(`${method}: a key must be a string`)
  checkKey(key)
}

export function checkCanKeepExisting(
  owner: string,
  store: Store,
  overwrite: boolean | undefined,
): void {
  if (overwrite === false && !store.supports.has('ifAbsent')) {
    throw new TypeError(`${owner}: "overwrite: false" needs a store that supports "ifAbsent"`)
  }
}

/** Writes the options as a form's fields, so that they meet exactly an upload's checks. */
export function toNewObject(store: Store, name: ObjectName, options: PutOptions): NewObject {
  const list: FieldList = [
    ...HEADER_PROPERTIES.map(([property, field]): FieldList[number] => [field, options[property]]),
    ['acl', options.acl],
    ['x-amz-storage-class', options.storageClass],
    ['tagging', options.tags && toTagging(options.tags)],
    ...prefixed(METADATA_PREFIX, options.metadata),
    ...prefixed(CHECKSUM_PREFIX, options.checksums),
    ...encryptionFields(options),
  ]
  const fields = new Map<string, string>()
  for (const [field, value] of list) {
    if (value === undefined) continue
    // Names that differ only in case are one field, and S3 joins a field's values.
    const earlier = fields.get(field)
    fields.set(field, earlier === undefined ? value : `${earlier},${value}`)
  }
  const object = readObjectFields(name.bucket, name.key, fields)
  checkSupport(store, object)
  return object
}

function prefixed(prefix: string, entries: Readonly<Record<string, string>> = {}): FieldList {
  return Object.entries(entries).map(([name, value]) => [prefix + name.toLowerCase(), value])
}

function toTagging(tags: Readonly<Record<string, string>>): string {
  const elements = Object.entries(tags).map(
    ([key, value]) => `<Tag><Key>${escapeText(key)}</Key><Value>${escapeText(value)}</Value></Tag>`,
  )
  return `<Tagging><TagSet>${elements.join('')}</TagSet></Tagging>`
}

function encryptionFields({ encryption, customerKey }: PutOptions): FieldList {
  const { method, kmsKeyId, context, bucketKeyEnabled } = encryption ?? {}
  const byCustomer = method === 'customerKey'
  return [
    [ENCRYPTION_FIELDS.method, byCustomer ? undefined : method],
    [ENCRYPTION_FIELDS.kmsKeyId, kmsKeyId],
    [ENCRYPTION_FIELDS.context, context && Buffer.from(JSON.stringify(context)).toString('base64')],
    [ENCRYPTION_FIELDS.bucketKey, bucketKeyEnabled?.toString()],
    [ENCRYPTION_FIELDS.customerAlgorithm, byCustomer || customerKey ? 'AES256' : undefined],
    [ENCRYPTION_FIELDS.customerKey, customerKey],
    [ENCRYPTION_FIELDS.customerKeyMd5, customerKey && customerKeyMd5(customerKey)],
  ]
}
