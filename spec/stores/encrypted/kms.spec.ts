import { randomBytes } from 'node:crypto'
import { KMS, KmsKeyringNode } from '@aws-crypto/kms-keyring-node'
import { expect, test } from 'vitest'
import { open } from '../../support/encryption.ts'
import { bucket, credentials } from '../../support/endpoint.ts'
import { ALIAS, KEY_ARN, KEY_ID, startKms } from '../../support/kms-stub.ts'
import { md5, read } from '../../support/store-contract.ts'

function storeWith({ endpoint }, generatorKeyId, inner) {
  const client = new KMS({ endpoint, credentials, region: 'us-east-1', defaultsMode: 'standard' })
  const keyring = new KmsKeyringNode({ generatorKeyId, clientProvider: () => client })
  return open({ kms: () => keyring }, inner)
}

test.each(['aws:kms', 'aws:kms:dsse'])(
  "KmsKeyringNode with the key's ARN writes, reads and moves under %s",
  async (method) => {
    const kms = await startKms()
    const { store } = storeWith(kms, KEY_ARN)
    const bytes = randomBytes(300_000)
    await store.put(bucket, 'file', bytes, { encryption: { method, context: { team: 'é' } } })
    const range = { start: 290_000, end: 290_009 }
    expect(await read(store, bucket, 'file', { range })).toEqual(bytes.subarray(290_000, 290_010))
    expect(kms.calls).toEqual(['GenerateDataKey', 'Decrypt'])
    await store.move(bucket, 'file', 'moved')
    expect(md5(await read(store, bucket, 'moved'))).toBe(md5(bytes))
  },
)

test.each([ALIAS, KEY_ID])('what it wrote as %s is read only with the ARN', async (name) => {
  const kms = await startKms()
  const { store, inner } = storeWith(kms, name)
  await store.put(bucket, 'file', 'text', { encryption: { method: 'aws:kms' } })
  await expect(read(store, bucket, 'file')).rejects.toThrow('cannot read "photos/file"')
  expect(String(await read(storeWith(kms, KEY_ARN, inner).store, bucket, 'file'))).toBe('text')
})

test('a key that KMS does not know stores nothing', async () => {
  const { store, inner } = storeWith(await startKms(), 'alias/other')
  const putting = store.put(bucket, 'file', 'text', { encryption: { method: 'aws:kms' } })
  await expect(putting).rejects.toMatchObject({ name: 'NotFoundException' })
  expect(await inner.head(bucket, 'file')).toBeUndefined()
})
