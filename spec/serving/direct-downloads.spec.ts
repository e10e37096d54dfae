import { GetObjectCommand } from '@aws-sdk/client-s3'
import { getSignedUrl } from '@aws-sdk/s3-request-presigner'
import { describe, expect, test } from 'vitest'
import { memoryStore, serveObjects } from '../../lib/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { s3Client } from '../support/s3-client.ts'
import { customerKeyFields, newCustomerKey } from '../support/s3-fields.ts'
import { aws } from '../support/s3-profiles.ts'
import { stubbedS3 } from '../support/s3-stub.ts'
import { AWKWARD_KEYS, serving } from '../support/serving.ts'

const video = { contentType: 'video/mp4' }
const ask = (url, options) => fetch(url, { redirect: 'manual', ...options })
const queryOf = async (url) => new URL((await ask(url)).headers.get('location')).searchParams

async function direct(options, service) {
  const s3 = await stubbedS3({ forwardAcl: false, ...service })
  return { s3, ...(await serving({ store: s3.store, directDownloads: true, ...options })) }
}

test('an allowed read is a 302 that no cache keeps, and starts no download', async () => {
  const app = await direct()
  await app.add('a', { ...video, acl: 'private' })
  const { status, headers } = await ask(app.link('a'))
  expect({ status, cache: headers.get('cache-control'), calls: app.s3.names() }).toEqual({
    status: 302,
    cache: 'private, no-store',
    calls: ['put', 'head'],
  })
  expect(new URL(headers.get('location')).origin).toBe(app.s3.endpoint)
  expect((await ask(`${app.url}/a`)).status).toBe(403)
})

test.each(AWKWARD_KEYS)('the key %j is read from the bucket, by ranges too', async (key) => {
  const app = await direct()
  await app.add(key, video)
  const response = await fetch(app.link(key), { headers: { range: 'bytes=2-4' } })
  expect({ redirected: response.redirected, text: await response.text() }).toEqual({
    redirected: true,
    text: '234',
  })
})

test('the URL pins the name, the type, private caching and the version', async () => {
  const app = await direct({}, { profile: aws() })
  await app.add('a', { ...video, acl: 'private', cacheControl: 'public, max-age=60' })
  const { versionId } = await app.store.head(bucket, 'a')
  expect(
    Object.fromEntries(await queryOf(app.link('a', { download: 'Talk 1.mp4' }))),
  ).toMatchObject({
    versionId,
    'response-content-type': 'video/mp4',
    'response-content-disposition': 'attachment; filename="Talk 1.mp4"',
    'response-cache-control': 'private, max-age=60',
  })
  expect((await queryOf(app.link('a'))).get('response-content-disposition')).toBe('inline')
})

test.each([
  [true, undefined, 4 * 3600],
  [{ expiresIn: 900 }, undefined, 900],
  [{ expiresIn: 900 }, 5000, 900],
  [true, 100, 100],
])(
  'with %j and a link of %s seconds, the URL lasts %i',
  async (directDownloads, expiresIn, most) => {
    const app = await direct({ directDownloads })
    const plain = await app.add('a', video)
    const query = await queryOf(expiresIn ? app.link('a', { expiresIn }) : plain)
    expect(Number(query.get('X-Amz-Expires'))).toBeLessThanOrEqual(most)
    expect(Number(query.get('X-Amz-Expires'))).toBeGreaterThan(most - 30)
  },
)

test('only types that run no script are redirected', async () => {
  const app = await direct()
  const redirected = [
    'image/png',
    'IMAGE/JPEG',
    'audio/mpeg',
    'video/webm;codecs=vp8,opus',
    'application/pdf',
    'application/zip',
    'application/x-7z-compressed',
    'application/octet-stream',
    'binary/octet-stream',
  ]
  const others = [
    'text/html',
    'image/svg+xml',
    'text/plain',
    'application/xml',
    'application/unknown',
    'video/a+xml',
    'video/mp4, text/html',
    'audio/mpeg;a=b,image/svg+xml',
    'audio/x-mpegurl',
  ]
  for (const contentType of [...redirected, ...others]) {
    const { status } = await ask(await app.add('a', { contentType }))
    expect(status, contentType).toBe(redirected.includes(contentType) ? 302 : 200)
  }
})

describe('the app itself answers', () => {
  test('HEAD and a 304', async () => {
    const app = await direct()
    const url = await app.add('a', video)
    const head = await ask(url, { method: 'HEAD' })
    const again = await ask(url, {
      cache: 'force-cache',
      headers: { 'if-none-match': head.headers.get('etag') },
    })
    expect({ head: head.status, again: again.status }).toEqual({ head: 200, again: 304 })
  })

  test("an SDK's call, and its presigned URL where that asks for a type with scripts", async () => {
    const app = await direct()
    await app.add('a', video)
    const client = s3Client({
      endpoint: app.origin,
      region: 'auto',
      credentials: { ...credentials },
    })
    const input = { Bucket: bucket, Key: 'a' }
    expect(await (await client.getObject(input)).Body.transformToString()).toBe('0123456789')
    const statusAs = async (ResponseContentType) =>
      (
        await ask(
          await getSignedUrl(client, new GetObjectCommand({ ...input, ResponseContentType })),
        )
      ).status
    expect({ stored: await statusAs(), html: await statusAs('text/html') }).toEqual({
      stored: 302,
      html: 200,
    })
  })

  test('for an object under a customer key', async () => {
    const app = await direct()
    const customerKey = newCustomerKey()
    const url = await app.add('a', { ...video, customerKey, encryption: { method: 'customerKey' } })
    expect((await ask(url, { headers: customerKeyFields(customerKey) })).status).toBe(200)
  })

  test('a link in its last moment', async () => {
    const app = await direct()
    await app.add('a', video)
    expect((await ask(app.link('a', { expiresIn: 2 }))).status).not.toBe(302)
  })
})

test('any other store, a wrapper and a wrong life are a TypeError', async () => {
  const { store } = await stubbedS3()
  for (const options of [
    { store: memoryStore() },
    { store: { ...store } },
    { directDownloads: 'yes' },
    { directDownloads: { expiresIn: 0 } },
    { directDownloads: { expiresIn: 8 * 24 * 3600 } },
    { directDownloads: { expires: 5 } },
  ]) {
    expect(() => serveObjects({ bucket, store, directDownloads: true, ...options })).toThrow(
      TypeError,
    )
  }
  expect(serveObjects({ bucket, store: memoryStore(), directDownloads: false })).toBeTypeOf(
    'function',
  )
})

test('a stored page is not redirected under a harmless type that a signed URL asks for', async () => {
  const app = await direct()
  await app.add('a', { contentType: 'text/html' })
  const { origin, pathname } = new URL(app.url)
  const client = s3Client({ endpoint: origin, region: 'us-east-1', credentials })
  const input = { Bucket: pathname.slice(1), Key: 'a', ResponseContentType: 'video/mp4' }
  expect((await ask(await getSignedUrl(client, new GetObjectCommand(input)))).status).toBe(200)
})
