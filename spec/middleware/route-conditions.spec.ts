import request from 'supertest'
import { describe, expect, test } from 'vitest'
import { memoryStore, s3Post } from '../../lib/index.ts'
import { postForm } from '../../lib/testing/index.ts'
import { bucket, credentials, endpoint, sign } from '../support/endpoint.ts'

describe('route conditions', () => {
  const ownPrefix = async (req) => [['starts-with', '$key', `users/${req.headers['x-user']}/`]]

  test('narrow a signed form', async () => {
    const app = await endpoint({ conditions: ownPrefix })
    const fields = sign({ key: 'users/1/a' })
    expect((await app.post(fields, 'x', { headers: { 'x-user': '2' } })).status).toBe(403)
    expect((await app.post(fields, 'x', { headers: { 'x-user': '1' } })).status).toBe(204)
  })

  test('never cover a field of a signed form', async () => {
    const app = await endpoint({ conditions: [{ acl: 'public-read' }] })
    const { error } = await app.post({ ...sign(), acl: 'public-read' })
    expect(error.Message).toContain('Extra input fields: acl')
  })

  test.each([
    [undefined],
    [[['eq', 'key', 'a']]],
    [[{ key: undefined }]],
    [[{ a: 'b', key: undefined }]],
  ])('that come out as %j fail closed', async (conditions) => {
    const app = await endpoint({ anonymous: true, conditions: () => conditions })
    expect([(await app.post({ key: 'a' })).status, app.errors.length]).toEqual([500, 1])
  })

  test("a form is no good on another route's bucket or credentials", async () => {
    const other = { accessKeyId: 'other', secretAccessKey: 'other-secret' }
    const store = memoryStore()
    const after = (app) =>
      app
        .use('/docs', s3Post({ bucket: 'docs', credentials, store }))
        .use('/team', s3Post({ bucket, credentials: other, store }))
    const agent = request((await endpoint({}, { after })).url.replace('/photos', ''))
    await postForm(agent, { url: '/docs', fields: sign() }).expect(403)
    await postForm(agent, { url: '/team', fields: sign() }).expect(403)
    await postForm(agent, { url: '/team', fields: sign({ credentials: other }) }).expect(204)
  })

  test.each([
    [undefined, 404, 'NoSuchBucket'],
    ['../etc', 400, 'InvalidBucketName'],
    ['192.168.0.1', 400, 'InvalidBucketName'],
  ])('the bucket %j is a %i', async (name, status, code) => {
    const response = await (await endpoint({ bucket: async () => name })).post(sign())
    expect([response.status, response.error.Code]).toEqual([status, code])
  })
})
