import { randomUUID } from 'node:crypto'
import { addAbortSignal, finished, type Readable } from 'node:stream'
import {
  DEFAULT_CONTENT_TYPE,
  type Encryption,
  type NewObject,
} from '../../protocol/object/object.js'
import { toReadable } from '../bodies.js'
import { untilAborted } from '../races.js'
import { describeObject, type CommitResult, type StagedObject, type Store } from '../store.js'
import { Measurement, type Measured } from '../writing/measurement.js'
import { customerObjectKey, DEFAULT_KMS_KEY_ID, type Keyrings, type ObjectKey } from './keyrings.js'
import { dataLayers, isKms, type LayerSettings } from './layers.js'
import { encrypt, type Layer } from './messages.js'
import { describeRecord, encryptRecord, type ObjectRecord } from './record.js'
import type { Chunks } from './streams.js'

/** The inner store's staged object, with the size and MD5 of the cipher text that it was given. */
interface StagedCipherText extends Measured {
  readonly staged: StagedObject
}

export async function stageEncrypted(
  store: Store,
  keyrings: Keyrings,
  object: NewObject,
  body: Readable,
  signal: AbortSignal,
): Promise<StagedObject> {
  // The body may fail while the keys are looked up; reading it then reports that.
  body.on('error', () => undefined)
  const key = chooseKey(keyrings, object)
  const encryption = withDefaults(object.encryption)
  const settings = { bucket: object.bucket, key: object.key, upload: randomUUID(), encryption }
  // A key service that never answers must not hold up the clean-up of a refused upload.
  const layers = await untilAborted(signal, () => dataLayers(keyrings, key, settings))
  const cipherText = await stageCipherText(store, object, body, layers, signal)
  const { staged, size, md5 } = cipherText

  return {
    async commit(result) {
      const record = toRecord(object, settings, result, cipherText)
      const checksums = await encryptRecord(record, key)
      const stored = await staged.commit({ size, md5, checksums, ifAbsent: result.ifAbsent })
      return describeRecord(record, stored)
    },
    discard: () => staged.discard(),
  }
}

function chooseKey(keyrings: Keyrings, { encryption, customerKey }: NewObject): ObjectKey {
  if ((encryption?.method === 'customerKey') !== (customerKey !== undefined)) {
    throw new TypeError('encryptedStore: a customer key and the method "customerKey" go together')
  }
  return customerKey === undefined ? keyrings.current : customerObjectKey(customerKey)
}

function withDefaults(encryption: Encryption = { method: 'AES256' }): Encryption {
  if (!isKms(encryption)) return encryption
  return { ...encryption, kmsKeyId: encryption.kmsKeyId ?? DEFAULT_KMS_KEY_ID }
}

async function stageCipherText(
  store: Store,
  { bucket, key, storageClass }: NewObject,
  body: Readable,
  layers: readonly Layer[],
  signal: AbortSignal,
): Promise<StagedCipherText> {
  const measurement = new Measurement()
  async function* measured(): AsyncGenerator<Buffer> {
    for await (const chunk of layers.reduce<Chunks>(encrypt, body)) {
      measurement.add(chunk)
      yield chunk
    }
  }
  const cipherText = toReadable(measured(), body).on('error', () => undefined)
  // These two also end a wait for a keyring, during which nothing reads the body.
  finished(body, (error) => error && cipherText.destroy(error))
  addAbortSignal(signal, cipherText)

  const blank = { contentType: DEFAULT_CONTENT_TYPE, metadata: {}, tags: {}, checksums: {} }
  try {
    const staged = await store.stage({ ...blank, bucket, key, storageClass }, cipherText, {
      signal,
    })
    return { staged, ...measurement.end() }
  } catch (error) {
    cipherText.destroy()
    throw error
  }
}

function toRecord(
  object: NewObject,
  { upload, encryption }: LayerSettings,
  result: CommitResult,
  cipherText: StagedCipherText,
): ObjectRecord {
  // As on S3, a digest that could confirm a guess at the content is shown only for AES256.
  const identity = encryption.method === 'AES256' ? {} : { etag: cipherText.md5, md5: undefined }
  const described = { ...describeObject(object, result), ...identity, lastModified: undefined }
  return { upload, storedSize: cipherText.size, object: { ...described, encryption } }
}
