import { RawAesKeyringNode, RawAesWrappingSuiteIdentifier } from '@aws-crypto/raw-aes-keyring-node'
import { withMethods } from '../../options.js'
import { stockError } from '../../protocol/errors.js'
import type { Encryption } from '../../protocol/object/object.js'
import { decodeBase64 } from '../../protocol/text.js'
import { KEY_BYTES } from './message-format.js'
import type { Keyring } from './messages.js'
import type { EncryptedStoreOptions } from './options.js'

/** One of the store's own keys or, with no id, a customer's. */
export interface ObjectKey {
  readonly id?: string
  readonly keyring: Keyring
}

/** The key that S3 uses when a form names none. */
export const DEFAULT_KMS_KEY_ID = 'aws/s3'

const aKeyring = withMethods('an AWS Encryption SDK keyring', 'onEncrypt', 'onDecrypt')

/** The keyrings that the options give access to. */
export class Keyrings {
  /** The key that encrypts. */
  readonly current: ObjectKey
  readonly #own: readonly ObjectKey[]
  readonly #kms: EncryptedStoreOptions['kms']

  constructor({ keys, kms }: EncryptedStoreOptions) {
    this.#own = keys.map(({ id, key }) => ({ id, keyring: rawKeyring('express-s3-post', id, key) }))
    const [first] = this.#own
    if (!first) throw new TypeError('encryptedStore: "keys" must not be empty')
    this.current = first
    this.#kms = kms
  }

  byId(id: string): ObjectKey | undefined {
    return this.#own.find((key) => key.id === id)
  }

  async kms({
    kmsKeyId = DEFAULT_KMS_KEY_ID,
    bucketKeyEnabled = false,
  }: Encryption): Promise<Keyring> {
    const kms = this.#kms
    if (!kms) throw new Error('encryptedStore: an object under a KMS key needs the "kms" option')
    const keyring = await kms(kmsKeyId, { bucketKeyEnabled })
    if (keyring === undefined) {
      throw stockError('KMS.NotFoundException', { message: `Invalid keyId '${kmsKeyId}'` })
    }
    if (!aKeyring.accepts(keyring)) {
      throw new TypeError(`encryptedStore: "kms" must give ${aKeyring.expects}, or undefined`)
    }
    return keyring
  }
}

export function customerObjectKey(customerKey: string): ObjectKey {
  const bytes = decodeBase64(customerKey)
  if (bytes?.length !== KEY_BYTES) {
    throw new TypeError(`encryptedStore: a customer key must be ${KEY_BYTES} bytes in base64`)
  }
  const keyring = rawKeyring('express-s3-post:customer', 'customer', bytes)
  // A small Buffer is part of a pool that outlives the request.
  bytes.fill(0)
  return { keyring }
}

function rawKeyring(keyNamespace: string, keyName: string, key: Uint8Array): Keyring {
  return new RawAesKeyringNode({
    keyNamespace,
    keyName,
    // The SDK wants an array of its own, and wipes it.
    unencryptedMasterKey: new Uint8Array(key),
    wrappingSuite: RawAesWrappingSuiteIdentifier.AES256_GCM_IV12_TAG16_NO_PADDING,
    // The default order depends on the locale, so another machine might not decrypt.
    utf8Sorting: true,
  })
}
