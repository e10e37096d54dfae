import { buffer } from 'node:stream/consumers'
import { S3Error } from '../../protocol/errors.js'
import { missingCustomerKey, needlessCustomerKey } from '../../protocol/object/encryption-fields.js'
import type { Checksums, Encryption, ObjectInfo } from '../../protocol/object/object.js'
import { unreadableObject } from '../store-errors.js'
import type { ObjectName } from '../store.js'
import { customerObjectKey, type Keyrings, type ObjectKey } from './keyrings.js'
import { FORMAT, recordLayer } from './layers.js'
import { decrypt, encrypt } from './messages.js'

/** All that is known about an object. It is encrypted too, so no one can change an ACL on disk. */
export interface ObjectRecord {
  readonly upload: string
  readonly storedSize: number
  readonly object: Omit<ObjectInfo, 'lastModified'> & { readonly encryption: Encryption }
}

interface OpenRecord {
  readonly record: ObjectRecord
  readonly key: ObjectKey
}

/** These are kept in the inner store's `checksums`, the only property that a commit can still set. */
const ENTRIES = {
  format: 'encryption-format',
  keyId: 'encryption-key-id',
  record: 'encryption-record',
} as const

export async function encryptRecord(record: ObjectRecord, key: ObjectKey): Promise<Checksums> {
  const plain = Buffer.from(JSON.stringify(record))
  const message = await buffer(encrypt([plain], recordLayer(record.object, key)))
  return {
    [ENTRIES.format]: FORMAT,
    ...(key.id !== undefined && { [ENTRIES.keyId]: key.id }),
    [ENTRIES.record]: message.toString('base64'),
  }
}

/** Reads the record of what the inner store holds, which also proves a customer key right. */
export async function openRecord(
  keyrings: Keyrings,
  stored: ObjectInfo,
  customerKey: string | undefined,
): Promise<OpenRecord> {
  const { [ENTRIES.format]: format, [ENTRIES.keyId]: keyId } = stored.checksums
  const encoded = stored.checksums[ENTRIES.record]
  if (format !== undefined && format !== FORMAT) {
    throw unreadable(stored, `it has format ${format}, and this release reads ${FORMAT}`)
  }
  if (format === undefined || encoded === undefined) {
    throw unreadable(stored, 'it has been changed, or was not written through encryptedStore')
  }
  const message = Buffer.from(encoded, 'base64')
  const opened = await (keyId === undefined
    ? openWithCustomerKey(stored, message, customerKey)
    : openWithOwnKey(stored, message, ownKey(stored, keyrings, keyId), customerKey))
  if (opened.record.storedSize !== stored.size) throw unreadable(stored, 'its size has changed')
  return opened
}

function ownKey(name: ObjectName, keyrings: Keyrings, id: string): ObjectKey {
  const key = keyrings.byId(id)
  if (!key) throw unreadable(name, `"keys" has no key with the id "${id}"`)
  return key
}

async function openWithOwnKey(
  name: ObjectName,
  message: Buffer,
  key: ObjectKey,
  customerKey: string | undefined,
): Promise<OpenRecord> {
  if (customerKey !== undefined) throw needlessCustomerKey()
  try {
    return await decryptRecord(name, message, key)
  } catch (cause) {
    throw unreadable(name, `its record, or the key "${String(key.id)}", has changed`, cause)
  }
}

async function openWithCustomerKey(
  name: ObjectName,
  message: Buffer,
  customerKey: string | undefined,
): Promise<OpenRecord> {
  if (customerKey === undefined) throw missingCustomerKey()
  try {
    return await decryptRecord(name, message, customerObjectKey(customerKey))
  } catch (cause) {
    throw new S3Error('AccessDenied', { cause })
  }
}

async function decryptRecord(
  name: ObjectName,
  message: Buffer,
  key: ObjectKey,
): Promise<OpenRecord> {
  const plain = await buffer(decrypt([message], recordLayer(name, key)))
  return { record: JSON.parse(plain.toString()) as ObjectRecord, key }
}

/** The object as its readers see it. Only what the inner store alone knows is taken from there. */
export function describeRecord({ object }: ObjectRecord, stored: ObjectInfo): ObjectInfo {
  const { lastModified, versionId, expiration } = stored
  return {
    ...object,
    lastModified,
    ...(versionId !== undefined && { versionId }),
    ...(expiration !== undefined && { expiration }),
  }
}

/** Whether two of the inner store's objects are the same write. No two records are alike. */
export function isSameWrite(one: ObjectInfo | undefined, other: ObjectInfo): boolean {
  return one?.checksums[ENTRIES.record] === other.checksums[ENTRIES.record]
}

export function cannotRead({ bucket, key }: ObjectName, reason: string): string {
  return `encryptedStore cannot read ${JSON.stringify(`${bucket}/${key}`)}: ${reason}`
}

function unreadable(name: ObjectName, reason: string, cause?: unknown): Error {
  return unreadableObject(cannotRead(name, reason), cause)
}
