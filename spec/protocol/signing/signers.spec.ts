import { S3Client } from '@aws-sdk/client-s3'
import { createPresignedPost } from '@aws-sdk/s3-presigned-post'
import AwsS3Form from 'aws-s3-form'
import { Client as MinioClient } from 'minio'
import { describe, expect, test } from 'vitest'
import { bucket, credentials, endpoint } from '../../support/endpoint.ts'

function signWithSdk(url, options, { region = 'us-east-1', keys = credentials } = {}) {
  const endpoint = new URL(url).origin
  const client = new S3Client({ endpoint, region, credentials: { ...keys }, forcePathStyle: true })
  return createPresignedPost(client, { Bucket: bucket, Key: 'up/${filename}', ...options })
}

const signers = {
  '@aws-sdk/s3-presigned-post': (url) =>
    signWithSdk(url, {
      Fields: { acl: 'public-read', 'x-amz-meta-note': 'é $5' },
      Conditions: [['content-length-range', 1, 100]],
    }),

  async minio(url) {
    const client = new MinioClient({
      endPoint: '127.0.0.1',
      port: Number(new URL(url).port),
      useSSL: false,
      region: 'us-east-1',
      accessKey: credentials.accessKeyId,
      secretKey: credentials.secretAccessKey,
    })
    const policy = client.newPostPolicy()
    policy.setBucket(bucket)
    policy.setKey('up/note.txt')
    policy.setContentType('text/plain')
    policy.setContentLengthRange(1, 100)
    policy.setExpires(new Date(Date.now() + 60_000))
    const { postURL, formData } = await client.presignedPostPolicy(policy)
    return { url: postURL, fields: formData }
  },

  'aws-s3-form'(url) {
    const options = {
      ...credentials,
      region: 'fr-par',
      bucket,
      keyPrefix: 'up/',
      acl: 'public-read',
    }
    return { url, fields: new AwsS3Form(options).create('note.txt').fields }
  },
}

/** Posts through Node's own fetch and FormData. */
function upload({ url, fields }) {
  const body = new FormData()
  for (const [name, value] of Object.entries(fields)) body.append(name, value)
  body.append('file', new Blob(['signed elsewhere']), 'note.txt')
  return fetch(url, { method: 'POST', body, redirect: 'manual' })
}

describe.each(Object.keys(signers))('a form from %s', (name) => {
  test('uploads unchanged', async () => {
    const app = await endpoint()
    const response = await upload(await signers[name](app.url))
    expect(response.ok, await response.text()).toBe(true)
    expect(await app.text('up/note.txt')).toBe('signed elsewhere')
  })

  test('is refused once any field is changed, removed or added', async () => {
    let stored = 0
    const app = await endpoint({ afterUpload: () => stored++ })
    const { url, fields } = await signers[name](app.url)
    const changed = Object.keys(fields)
      // aws-s3-form signs an empty prefix for its content type.
      .filter((field) => name !== 'aws-s3-form' || !/content-type/i.test(field))
      .map((field) => ({ ...fields, [field]: `x${fields[field]}` }))
    const removed = Object.keys(fields)
      .filter((field) => field !== 'bucket')
      .map((gone) => Object.fromEntries(Object.entries(fields).filter(([field]) => field !== gone)))
    for (const tampered of [...changed, ...removed, { ...fields, 'x-amz-meta-extra': '1' }]) {
      expect([400, 403]).toContain((await upload({ url, fields: tampered })).status)
    }
    expect(stored).toBe(0)
  })
})

describe('the AWS SDK', () => {
  test('signs ${filename} in mid-key as an exact match, which fails with a hint', async () => {
    const app = await endpoint()
    const { fields } = await signWithSdk(app.url, { Key: 'up/${filename}.bak' })
    const { status, error } = await app.post(fields)
    expect([status, error.Hint]).toEqual([403, expect.stringContaining('starts-with')])
  })

  test('may use the region "auto" and a session token', async () => {
    const keys = { ...credentials, sessionToken: 'temporary' }
    const app = await endpoint({ credentials: keys })
    const form = await signWithSdk(app.url, {}, { region: 'auto', keys })
    expect((await upload(form)).status).toBe(204)
  })
})
