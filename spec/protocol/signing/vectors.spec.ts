import { describe, expect, test } from 'vitest'
import { signingKey, signPolicy } from '../../../lib/protocol/signing/signature.ts'
import vectors from '../../fixtures/signature-vectors.json' with { type: 'json' }
import { endpoint } from '../../support/endpoint.ts'
import { md5 } from '../../support/store-contract.ts'

const { proposalFile, proposalTextarea, aws, scaleway } = vectors

test.each(Object.values(vectors))('signs as published: $source', (vector) => {
  const { policy, secretAccessKey, scope } = vector
  expect(signPolicy(policy, secretAccessKey, scope)).toBe(vector.signature)
  expect(scope && signingKey(secretAccessKey, scope).toString('hex')).toBe(vector.signingKey)
})

const endpointFor = ({ accessKeyId, secretAccessKey }, bucket, date, options) =>
  endpoint({
    bucket,
    credentials: { accessKeyId, secretAccessKey },
    now: () => new Date(date),
    ...options,
  })

const v4Fields = ({ accessKeyId, scope, policy, signature }, date) => ({
  'x-amz-credential': `${accessKeyId}/${scope.date}/${scope.region}/s3/aws4_request`,
  'x-amz-algorithm': 'AWS4-HMAC-SHA256',
  'x-amz-date': date,
  policy,
  'x-amz-signature': signature,
})

describe('the 2007 proposal', () => {
  const site = 'http://johnsmith.s3.amazonaws.com'
  const fields = (vector, own) => ({
    'x-amz-meta-tag': 'Some,Tag,For,Picture',
    acl: 'public-read',
    'x-amz-meta-uuid': '14365123651274',
    ...own,
    'AWSAccessKeyId ': vector.accessKeyId,
    Policy: vector.policy,
    Signature: vector.signature,
  })
  const picture = fields(proposalFile, {
    key: 'user/eric/MyPicture.jpg',
    redirect: `${site}/successful_upload.html`,
  })
  const jpeg = { filename: 'Picture.jpg', type: 'image/jpeg' }
  const open = (options) => endpointFor(proposalFile, 'johnsmith', '2007-11-14T21:21:33Z', options)

  test('its sample request gets its 303, with contentTypeFromFile', async () => {
    const app = await open({ contentTypeFromFile: true })
    const { status, headers } = await app.post(picture, 'image', jpeg)
    expect([status, headers.location]).toEqual([
      303,
      `${site}/successful_upload.html?bucket=johnsmith&key=user%2Feric%2FMyPicture.jpg&etag=%22${md5('image')}%22`,
    ])
    expect(await app.store.head('johnsmith', picture.key)).toMatchObject({
      contentType: 'image/jpeg',
      acl: 'public-read',
      metadata: { tag: 'Some,Tag,For,Picture', uuid: '14365123651274' },
    })
    expect((await app.post(picture, 'page', { type: 'text/html' })).status).toBe(403)
  })

  test('without that option the type is absent, as on S3 today', async () => {
    const { error } = await (await open()).post(picture, 'image', jpeg)
    expect(error.Hint).toContain('"content-type" is absent')
  })

  test('its textarea form uploads', async () => {
    const app = await open()
    const key = 'user/eric/blog/2007/11/16/'
    const own = { key, 'Content-Type': 'text/html', redirect: `${site}/new_post.html` }
    const response = await app.post(fields(proposalTextarea, own), 'Café\r\n', { filename: null })
    expect(response.status).toBe(303)
    expect(await app.store.head('johnsmith', key)).toMatchObject({ etag: md5('Café\r\n') })
  })

  test('today it has expired', async () => {
    const { error } = await (await open({ now: undefined })).post(picture, 'image', jpeg)
    expect(error.Message).toBe('Invalid according to Policy: Policy expired.')
  })
})

test("Scaleway's hand-signed form uploads, though its two dates differ", async () => {
  const app = await endpointFor(scaleway, 'mybucket', '2019-09-19T01:00:00Z', { region: 'fr-par' })
  const own = { key: 'myobject', acl: 'public-read', success_action_status: '204' }
  const response = await app.post({ ...own, ...v4Fields(scaleway, '20190919T000000Z') }, 'bytes')
  expect([response.status, response.headers.etag]).toEqual([204, `"${md5('bytes')}"`])
})

test("AWS's form passes every check, and a store that cannot encrypt then refuses it", async () => {
  const app = await endpointFor(aws, 'sigv4examplebucket', '2015-12-29T12:00:00Z')
  const { status, error } = await app.post({
    key: 'user/user1/${filename}',
    acl: 'public-read',
    success_action_redirect: 'http://sigv4examplebucket.s3.amazonaws.com/successful_upload.html',
    'Content-Type': 'image/jpeg',
    'x-amz-meta-uuid': '14365123651274',
    'x-amz-server-side-encryption': 'AES256',
    'x-amz-meta-tag': '',
    ...v4Fields(aws, '20151229T000000Z'),
  })
  expect([status, error.Hint]).toEqual([400, expect.stringContaining('encryptedStore()')])
})
