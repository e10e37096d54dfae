import { RawAesKeyringNode, RawAesWrappingSuiteIdentifier } from '@aws-crypto/raw-aes-keyring-node'
import { memoryStore } from '../../lib/index.ts'
import { encryptedStore } from '../../lib/stores/encrypted/index.ts'

export const keyring = (keyNamespace, keyName, key) =>
  new RawAesKeyringNode({
    keyNamespace,
    keyName,
    unencryptedMasterKey: new Uint8Array(key),
    wrappingSuite: RawAesWrappingSuiteIdentifier.AES256_GCM_IV12_TAG16_NO_PADDING,
  })

// The fixture was written with these three keys.
export const keys = [{ id: 'test-key', key: Buffer.alloc(32, 1) }]
export const kmsKeyring = keyring('test-kms', 'payroll', Buffer.alloc(32, 2))
export const customerKey = Buffer.alloc(32, 3).toString('base64')
export const kms = async (id) => (id === 'payroll' || id === 'aws/s3' ? kmsKeyring : undefined)

export const METHODS = {
  AES256: { encryption: { method: 'AES256' } },
  'aws:kms': { encryption: { method: 'aws:kms', kmsKeyId: 'payroll', context: { team: 'é' } } },
  'aws:kms:dsse': { encryption: { method: 'aws:kms:dsse', kmsKeyId: 'payroll' } },
  customerKey: { encryption: { method: 'customerKey' }, customerKey },
}

export function open(options, inner = memoryStore()) {
  return { inner, store: encryptedStore(inner, { keys, kms, ...options }) }
}
