import { randomBytes } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { spiedStore } from '../support/spies.ts'
import { md5 } from '../support/store-contract.ts'

const large = randomBytes(3_000_000)
const throwing = (error) => () => {
  throw error
}

describe('beforeUpload', () => {
  test('sees the checked form, and cannot loosen it', async () => {
    let seen
    const app = await endpoint({
      beforeUpload(upload) {
        seen = { ...upload }
        upload.fields.set('acl', 'public-read')
        upload.policy.conditions.length = 0
      },
    })
    const { headers } = await app.post(sign({ key: 'in/${filename}', fields: { Note: 'n' } }))
    expect(seen).toMatchObject({
      requestId: headers['x-amz-request-id'],
      bucket: 'photos',
      key: 'in/file.txt',
      filename: 'file.txt',
      accessKeyId: 'test-id',
      object: undefined,
    })
    expect([seen.fields.get('note'), seen.signal.aborted]).toEqual(['n', false])
    expect(seen.policy.conditions).toContainEqual(['starts-with', '$key', 'in/'])
    expect((await app.head('in/file.txt')).acl).toBe('private')
  })

  test.each([
    [
      throwing(new S3Error('QuotaExceeded', { message: 'Full <now>', status: 402 })),
      402,
      '<Code>QuotaExceeded</Code><Message>Full &lt;now&gt;',
    ],
    [throwing(new S3Error('AccessDenied')), 403, 'Access Denied'],
    [
      throwing(Object.assign(new Error('Slow down'), { status: 429 })),
      429,
      '<Code>TooManyRequests</Code><Message>Slow down',
    ],
    [
      throwing(Object.assign(new Error('hidden'), { status: 403, expose: false })),
      403,
      '<Message>Forbidden',
    ],
    [(upload, req, res) => res.status(418).send('own answer'), 418, 'own answer'],
  ])('refuses before the store is touched (%#)', async (beforeUpload, status, text) => {
    const store = spiedStore()
    const app = await endpoint({ store, beforeUpload })
    expect(await app.post(sign(), large)).toMatchObject({
      status,
      text: expect.stringContaining(text),
    })
    expect([store.calls, app.errors]).toEqual([[], []])
  })
})

describe('afterUpload', () => {
  test('may send its own response', async () => {
    const app = await endpoint({
      afterUpload: ({ object }, req, res) => res.json([object.etag, req.file.size]),
    })
    expect(JSON.parse((await app.post(sign())).text)).toEqual([md5('hello'), 5])
    expect(app.errors).toEqual([])
  })

  test('that throws gives an error, and the object stays', async () => {
    const app = await endpoint({ afterUpload: throwing(new Error('database')) })
    expect([(await app.post(sign())).status, await app.text()]).toEqual([500, 'hello'])
  })
})
