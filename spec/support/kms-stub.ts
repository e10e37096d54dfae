// GenerateDataKey, Encrypt and Decrypt, as the AWS KMS API Reference describes them.
import { randomBytes } from 'node:crypto'
import { json } from 'node:stream/consumers'
import { isDeepStrictEqual } from 'node:util'
import { listen } from './http.ts'

export const KEY_ID = '1234abcd-12ab-34cd-56ef-1234567890ab'
export const KEY_ARN = `arn:aws:kms:us-east-1:111122223333:key/${KEY_ID}`
export const ALIAS = 'alias/uploads'

/** A KMS with one key. Any of the key's names is taken, and every answer gives its ARN. */
export async function startKms() {
  const blobs = new Map()
  const calls = []

  function wrap(Plaintext, context) {
    const CiphertextBlob = randomBytes(184).toString('base64')
    blobs.set(CiphertextBlob, { Plaintext, context })
    return { KeyId: KEY_ARN, CiphertextBlob }
  }

  function answer(action, { KeyId, EncryptionContext = {}, ...input }) {
    if (![KEY_ID, KEY_ARN, ALIAS].includes(KeyId)) return { __type: 'NotFoundException' }
    if (action === 'Encrypt') return wrap(input.Plaintext, EncryptionContext)
    if (action === 'GenerateDataKey') {
      const Plaintext = randomBytes(input.NumberOfBytes).toString('base64')
      return { ...wrap(Plaintext, EncryptionContext), Plaintext }
    }
    const found = blobs.get(input.CiphertextBlob)
    return isDeepStrictEqual(found?.context, EncryptionContext)
      ? { KeyId: KEY_ARN, Plaintext: found.Plaintext, EncryptionAlgorithm: 'SYMMETRIC_DEFAULT' }
      : { __type: 'InvalidCiphertextException' }
  }

  const endpoint = await listen(async (req, res) => {
    const action = req.headers['x-amz-target'].replace('TrentService.', '')
    calls.push(action)
    const output = answer(action, await json(req))
    res.writeHead(output.__type ? 400 : 200, { 'Content-Type': 'application/x-amz-json-1.1' })
    res.end(JSON.stringify(output))
  })
  return { endpoint, calls }
}
