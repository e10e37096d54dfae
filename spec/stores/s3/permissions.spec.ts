import { describe, expect, test } from 'vitest'
import { serveObjects } from '../../../lib/index.ts'
import { bucket, endpoint, sign } from '../../support/endpoint.ts'
import { get } from '../../support/http.ts'
import { newCustomerKey } from '../../support/s3-fields.ts'
import { aws } from '../../support/s3-profiles.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { collectWarnings } from '../../support/spies.ts'

const existing = { headers: {}, bytes: Buffer.from('earlier'), etag: '"abc"' }
const denials = (warnings) => warnings.filter((text) => text.includes('denied a read'))

describe.each([
  ['names the action', false],
  ['says no more', true],
])('where a denial %s', (_, terse) => {
  test('an account without s3:ListBucket can do all but list', async () => {
    const warnings = collectWarnings()
    const { store, objects } = await stubbedS3({
      profile: aws({ denies: ['s3:ListBucket'], terse }),
    })
    const after = (app) => app.use('/photos', serveObjects({ store, bucket }))
    const { url, post, errors } = await endpoint({ store, overwrite: false }, { after })
    expect((await get(`${url}/file.txt`)).status).toBe(403)
    expect(await store.get(bucket, 'file.txt')).toBeUndefined()
    expect(await store.head(bucket, 'file.txt', { customerKey: newCustomerKey() })).toBeUndefined()
    expect((await post(sign())).status).toBe(204)
    expect((await post(sign())).status).toBe(412)
    await store.move(bucket, 'file.txt', 'moved', { overwrite: false })
    expect([[...objects.keys()], errors]).toEqual([['/photos/moved'], []])
    expect(denials(warnings)).toHaveLength(terse ? 1 : 0)
    await expect(store.list(bucket).next()).rejects.toMatchObject({ status: 500 })
  })

  test.each(['head', 'get'])('%s without s3:GetObject is a 500', async (method) => {
    const { store, objects } = await stubbedS3({
      profile: aws({ denies: ['s3:GetObject'], terse }),
    })
    objects.set('/photos/a', existing)
    await expect(store[method](bucket, 'a')).rejects.toMatchObject({
      cause: { code: 'AccessDenied' },
    })
  })

  test('an account that can only write overwrites nothing, though If-None-Match is ignored', async () => {
    collectWarnings()
    const profile = aws({ denies: ['s3:GetObject', 's3:ListBucket'], terse })
    const on = { put: ({ headers }) => void delete headers['if-none-match'] }
    const { store, objects } = await stubbedS3({ on, profile })
    objects.set('/photos/file.txt', existing)
    const { post, errors } = await endpoint({ store, overwrite: false })
    expect((await post(sign())).status).toBe(500)
    expect(errors).toHaveLength(1)
    expect([...objects]).toEqual([['/photos/file.txt', existing]])
  })

  test('tags that may not be read do not hide their object', async () => {
    const profile = aws({ denies: ['s3:GetObjectTagging', 's3:ListBucket'], terse })
    const { store } = await stubbedS3({ profile })
    await store.put(bucket, 'a', 'hello', { tags: { a: 'b' } })
    await expect(store.head(bucket, 'a')).rejects.toMatchObject({ status: 500 })
  })
})

test.each([
  ['InvalidAccessKeyId', 'The AWS Access Key Id you provided does not exist in our records.'],
  ['SignatureDoesNotMatch', 'The request signature we calculated does not match.'],
  ['AccessDenied', 'Forbidden: Invalid signature'],
])('%s is not a missing key: %s', async (code, Message) => {
  const refuse = () => errorAnswer(403, code, { Message })
  const { store } = await stubbedS3({ on: { head: refuse, get: refuse, list: refuse } })
  await expect(store.head(bucket, 'a')).rejects.toMatchObject({ status: 500, cause: { code } })
})

test('an object that appears just after a denied HEAD is found', async () => {
  const on = {}
  const { store, objects } = await stubbedS3({ on, profile: aws({ denies: ['s3:ListBucket'] }) })
  on.get = () => void objects.set('/photos/a', existing)
  const info = await store.head(bucket, 'a')
  expect([info.size, info.body]).toEqual([7, undefined])
})
