import { randomBytes } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { PART_SIZE } from '../../../lib/stores/s3/part-cutter.ts'
import { bucket, endpoint, sign } from '../../support/endpoint.ts'
import { kmsFields, SSE } from '../../support/s3-fields.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'

const dropping = (pattern) => (call) => {
  for (const name of Object.keys(call.headers)) if (pattern.test(name)) delete call.headers[name]
}

describe('a service that ignores aws:kms', () => {
  const drop = dropping(new RegExp(SSE))

  test.each([0, 5, PART_SIZE + 1])(
    'refuses %i bytes, and keeps the earlier object',
    async (size) => {
      const { store, uploads } = await stubbedS3({ on: { put: drop, create: drop } })
      const { post, text, errors } = await endpoint({ store })
      await post(sign(), 'earlier')
      const answer = await post(sign({ fields: kmsFields('key') }), randomBytes(size))
      expect(answer).toMatchObject({ status: 400, error: { Code: 'InvalidArgument' } })
      expect([await text(), uploads.size, errors]).toEqual(['earlier', 0, []])
    },
  )

  test('is tested once, and keeps no plain text if it begins to ignore it later', async () => {
    const on = {}
    const { store, objects, names } = await stubbedS3({ on })
    const upload = (key) => store.put(bucket, key, 'hello', { encryption: { method: 'aws:kms' } })
    await upload('a')
    await upload('b')
    expect(names()).toEqual(['create', 'part', 'abort', 'put', 'put'])
    on.put = drop
    await expect(upload('c')).rejects.toMatchObject({ status: 400 })
    expect([...objects.keys()]).toEqual(['/photos/a', '/photos/b'])
  })
})

describe('a service that drops properties', () => {
  const properties = { tags: { a: 'é' }, storageClass: 'GLACIER_IR', websiteRedirectLocation: '/b' }
  const put = dropping(/tagging|storage-class|redirect/)

  test.each([501, 500])('and answers %i for tags has them kept in the record', async (status) => {
    const on = {
      put,
      getTags: () => errorAnswer(status, status === 501 ? 'NotImplemented' : 'Busy'),
    }
    const { store, last } = await stubbedS3({ on, client: { maxAttempts: 1 } })
    expect(await store.put(bucket, 'a', 'hello', properties)).toMatchObject(properties)
    expect(await store.head(bucket, 'a')).toMatchObject(properties)
    expect(last('put').headers['x-amz-meta-s3-post']).toBe(
      '{"headers":{"x-amz-website-redirect-location":"/b"},"tagged":true,' +
        '"tags":{"a":"\\u00e9"},"storageClass":"GLACIER_IR"}',
    )
  })

  test('still gives an object whose record only says that it had tags', async () => {
    const on = { getTags: () => errorAnswer(501, 'NotImplemented') }
    const { store, objects } = await stubbedS3({ on })
    const headers = { 'x-amz-meta-s3-post': '{"tagged":true}' }
    objects.set('/photos/a', { headers, bytes: Buffer.from('hello'), etag: '"abc"' })
    expect(await store.head(bucket, 'a')).toMatchObject({ size: 5, tags: {} })
  })
})
