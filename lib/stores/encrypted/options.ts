import { isUint8Array } from 'node:util/types'
import {
  aFunction,
  anObject,
  checkOptions,
  listOf,
  required,
  rule,
  type Rules,
} from '../../options.js'
import { KEY_BYTES } from './message-format.js'
import type { Keyring } from './messages.js'

interface NamedKey {
  /** Kept in the clear beside each object, to find the key again. */
  id: string
  /** 32 random bytes. */
  key: Uint8Array
}

export interface EncryptedStoreOptions {
  /** The first encrypts, and all decrypt. */
  keys: readonly NamedKey[]
  /** Gives the keyring for a KMS key id, or `undefined` if there is none. Enables the KMS methods. */
  kms?: (
    keyId: string,
    settings: { readonly bucketKeyEnabled: boolean },
  ) => Keyring | undefined | Promise<Keyring | undefined>
}

const rules: Rules<EncryptedStoreOptions> = {
  keys: required(listOf({ ...anObject, expects: '{ id, key }' })),
  kms: aFunction,
}

const keyRules: Rules<NamedKey> = {
  id: required(
    rule(
      '1 to 255 visible ASCII characters',
      (id) => typeof id === 'string' && /^[!-~]{1,255}$/.test(id),
    ),
  ),
  key: required(
    rule(
      `a Buffer or Uint8Array of ${KEY_BYTES} bytes`,
      (key) => isUint8Array(key) && key.length === KEY_BYTES,
    ),
  ),
}

export function checkEncryptionOptions(options: EncryptedStoreOptions): void {
  checkOptions('encryptedStore', options, rules)
  const { keys } = options
  for (const [index, named] of keys.entries()) {
    const owner = `encryptedStore: keys[${index}]`
    // Not left to checkOptions, which prints unknown names: in a mixed-up entry one may be a key.
    if (Object.keys(named).some((name) => !Object.hasOwn(keyRules, name))) {
      throw new TypeError(`${owner} must be { id, key } and nothing else`)
    }
    checkOptions(owner, named, keyRules)
    if (keys.findIndex(({ id }) => id === named.id) < index) {
      throw new TypeError(`${owner} has the same "id" as an earlier key`)
    }
  }
}
