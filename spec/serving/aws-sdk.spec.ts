import { createHash, randomBytes } from 'node:crypto'
import * as sdk from '@aws-sdk/client-s3'
import { GetObjectCommand, HeadObjectCommand } from '@aws-sdk/client-s3'
import { getSignedUrl } from '@aws-sdk/s3-request-presigner'
import express from 'express'
import express4 from 'express4'
import { describe, expect, onTestFinished, test } from 'vitest'
import { memoryStore } from '../../lib/index.ts'
import { encryptedStore } from '../../lib/stores/encrypted/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'
import { get, post } from '../support/http.ts'
import { s3Client } from '../support/s3-client.ts'
import { AWKWARD_KEYS, serving } from '../support/serving.ts'
import { md5 } from '../support/store-contract.ts'

const secret = { acl: 'private' }
const a = { Bucket: bucket, Key: 'a' }

async function withSdk(options, { client: settings, path = '', ...mounting } = {}) {
  const app = await serving(options, mounting)
  await app.add('a', { ...secret, metadata: { note: 'b' }, checksums: { crc32: 'poTHxg==' } })
  const client = s3Client(
    { endpoint: app.origin + path, region: 'eu-west-1', credentials: { ...credentials } },
    { maxAttempts: 1, ...settings },
  )
  onTestFinished(() => client.destroy())
  return {
    ...app,
    client,
    presign: (input, options, Command = GetObjectCommand) =>
      getSignedUrl(client, new Command({ ...a, ...input }), options),
    text: async (input) => (await client.getObject({ ...a, ...input })).Body.transformToString(),
  }
}

/** Has the client sign this query in place of its own. */
function signQuery(client, query) {
  const replace = (next) => (args) => ((args.request.query = query), next(args))
  client.middlewareStack.add(replace, { step: 'build' })
}

const codeOf = async (...request) => (await get(...request)).error?.Code

describe('GetObject and HeadObject', () => {
  test('read an object, its properties and a range', async () => {
    const { client, text } = await withSdk()
    expect([await text(), await text({ Range: 'bytes=2-4' })]).toEqual(['0123456789', '234'])
    expect(await client.headObject({ ...a, ChecksumMode: 'ENABLED' })).toMatchObject({
      ContentLength: 10,
      ETag: `"${md5('0123456789')}"`,
      Metadata: { note: 'b' },
      ChecksumCRC32: 'poTHxg==',
      CacheControl: 'private, no-cache',
    })
  })

  test.each([
    [{ IfNoneMatch: `"${md5('0123456789')}"` }, 304],
    [{ IfModifiedSince: new Date('2100-01-01') }, 304],
    [{ IfMatch: '"other"' }, 412, 'PreconditionFailed'],
    [{ Range: 'bytes=99-' }, 416, 'InvalidRange'],
    [{ Key: 'missing' }, 404, 'NoSuchKey'],
    [{ VersionId: 'older' }, 404, 'NoSuchVersion'],
    [{ PartNumber: 2 }, 400, 'InvalidArgument'],
  ])('%j is a %i', async (input, httpStatusCode, name = expect.any(String)) => {
    const { client, text } = await withSdk()
    const $metadata = { httpStatusCode }
    await expect(text(input)).rejects.toMatchObject({ name, $metadata })
    await expect(client.headObject({ ...a, ...input })).rejects.toMatchObject({ $metadata })
  })

  test('a wrong secret is refused', async () => {
    const wrong = { credentials: { ...credentials, secretAccessKey: 'guess' } }
    await expect((await withSdk({}, { client: wrong })).text()).rejects.toHaveProperty(
      'name',
      'SignatureDoesNotMatch',
    )
  })

  test.each([-840_000, 840_000])('a clock that is %i ms off is near enough', async (offset) => {
    const { text } = await withSdk({}, { client: { systemClockOffset: offset } })
    expect(await text()).toBe('0123456789')
  })

  test.each([-960_000, 960_000])('a clock that is %i ms off is corrected', async (offset) => {
    const { text } = await withSdk({}, { client: { systemClockOffset: offset } })
    await expect(text()).rejects.toHaveProperty('name', 'RequestTimeTooSkewed')
    expect(await text()).toBe('0123456789')
  })

  test.each([
    [{ range: 'bytes=0-9' }, 'SignatureDoesNotMatch'],
    [{ 'x-amz-checksum-type': 'added' }, 'AccessDenied'],
    [{ 'x-amz-date': 'today' }, 'AuthorizationHeaderMalformed'],
    [{ authorization: 'AWS4-HMAC-SHA256 nothing' }, 'AuthorizationHeaderMalformed'],
  ])('%j after signing is refused', async (changes, name) => {
    const { client, text } = await withSdk()
    const change = (next) => (args) => (Object.assign(args.request.headers, changes), next(args))
    client.middlewareStack.add(change, { step: 'deserialize' })
    await expect(text({ Range: 'bytes=0-1' })).rejects.toHaveProperty('name', name)
  })
})

describe('a presigned URL', () => {
  test.each([
    ['Express 5', express],
    ['Express 4', express4],
  ])('opens any key, as GetObject does, on %s', async (_, create) => {
    const { add, presign, text } = await withSdk({}, { app: create() })
    for (const Key of AWKWARD_KEYS) {
      await add(Key, secret, Key)
      expect([(await get(await presign({ Key }))).text, await text({ Key })]).toEqual([Key, Key])
    }
  })

  test('overrides headers, and stays private and in the sandbox', async () => {
    const { presign } = await withSdk()
    const overrides = {
      ResponseContentType: 'text/html',
      ResponseContentDisposition: 'attachment; filename="a  b+c.html"',
      ResponseContentEncoding: 'identity',
      ResponseContentLanguage: 'de\r\nSet-Cookie: a',
      ResponseCacheControl: 'public, max-age=5',
      ResponseExpires: new Date('2100-01-01'),
    }
    expect((await get(await presign(overrides))).headers).toMatchObject({
      'content-type': 'text/html',
      'content-disposition': 'attachment; filename="a  b+c.html"',
      'content-encoding': 'identity',
      'content-language': 'de  Set-Cookie: a',
      'cache-control': 'private, max-age=5',
      expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
      'content-security-policy': expect.stringMatching(/^sandbox;/),
    })
    const { headers } = await get(await presign({ ResponseCacheControl: 'no-store' }))
    expect(headers['cache-control']).toBe('no-store')
  })

  test('is bound to its method, host, path and time', async () => {
    const { presign, add } = await withSdk({}, { mount: ['/photos', '/other'] })
    await add('b')
    const url = await presign()
    expect(await codeOf(url, { Host: 'other.test' })).toBe('SignatureDoesNotMatch')
    expect(await codeOf(url.replace('/photos/', '/other/'))).toBe('SignatureDoesNotMatch')
    expect(await codeOf(url.replace('/a?', '/b?'))).toBe('SignatureDoesNotMatch')
    expect((await get(url, {}, 'HEAD')).status).toBe(403)
    expect((await get(await presign({}, {}, HeadObjectCommand), {}, 'HEAD')).status).toBe(200)
    const old = await presign({ Key: 'b' }, { signingDate: new Date(0), expiresIn: 604_800 })
    expect((await get(old)).error).toMatchObject({
      Code: 'AccessDenied',
      Message: 'Request has expired',
    })
  })

  test('must sign the host', async () => {
    const { presign } = await withSdk()
    const url = (await presign()).replace('SignedHeaders=host', 'SignedHeaders=accept')
    expect((await get(url)).error).toMatchObject({ Code: 'AccessDenied', HeadersNotSigned: 'host' })
  })

  test.each([
    ['lasts over seven days', /Expires=\d+/, 'Expires=604801'],
    ["has another day's signing key", /%2F\d{8}%2F/, '%2F20200101%2F'],
  ])('is malformed if it %s', async (_, part, replacement) => {
    const url = await (await withSdk()).presign()
    expect(await codeOf(url.replace(part, replacement))).toBe('AuthorizationQueryParametersError')
  })

  test('of version 2 is refused, even for a public object', async () => {
    const url = await (await withSdk()).add('public')
    const { status, text } = await get(`${url}?AWSAccessKeyId=a&Expires=1&Signature=b`)
    expect([status, text]).toEqual([400, expect.stringContaining('s3v4')])
  })

  test('overrides no x-amz header', async () => {
    const { client, presign } = await withSdk()
    signQuery(client, { 'response-x-amz-website-redirect-location': '/b' })
    const { status, headers } = await get(await presign())
    expect([status, headers['x-amz-website-redirect-location']]).toEqual([200, undefined])
  })

  test('opens the key that the app rewrites its path to', async () => {
    const app = express().use((req, res, next) => {
      req.url = req.url.replace('/old?', '/ab?')
      next()
    })
    const { add, presign } = await withSdk({}, { app })
    await add('ab', secret, 'new')
    expect((await get(await presign({ Key: 'old' }))).text).toBe('new')
  })

  test('works below a path, with respelled escapes, and behind a trusted proxy', async () => {
    const app = express().set('trust proxy', true)
    const { presign, add, origin } = await withSdk(
      {},
      { app, mount: '/s3@1/photos', path: '/s3@1' },
    )
    expect((await get(await presign())).status).toBe(200)
    const forwarded = { Host: 'inner.test', 'X-Forwarded-Host': new URL(origin).host }
    expect((await get(await presign(), forwarded)).status).toBe(200)
    const plain = await withSdk()
    await Promise.all([add('(é)'), plain.add('(é)', secret)])
    const url = await plain.presign({ Key: '(é)' })
    expect((await get(url.replace('%28%C3%A9%29', '(%c3%a9)'))).status).toBe(200)
  })

  test('opens a bucket that a function chose only if the URL names it', async () => {
    const byPath = await withSdk({ bucket: (req) => req.params.name }, { mount: '/:name' })
    expect((await get(await byPath.presign())).status).toBe(200)
    const byHeader = await withSdk({ bucket: (req) => req.headers['x-bucket'] })
    const url = await byHeader.presign({ Key: 'in-key/a' })
    // Neither a piece of a segment nor a segment of the key names a bucket.
    for (const name of ['other', 'photo', 'in-key']) {
      await byHeader.add('in-key/a', { ...secret, bucket: name })
      expect(await codeOf(url, { 'x-bucket': name }), name).toBe('AccessDenied')
    }
  })

  test("takes only whole labels of the host for the bucket's name", async () => {
    const app = await withSdk({ bucket: (req) => req.headers['x-bucket'] })
    await app.add('a', { ...secret, bucket: 'files' })
    let host
    const rename = (next) => (args) => ((args.request.headers.host = host), next(args))
    app.client.middlewareStack.add(rename, { step: 'build', priority: 'low' })
    const statuses = []
    for (host of ['files.test', 'files:8080', 'files-2.test', 'my-files.test', 'a.files.test']) {
      statuses.push((await get(await app.presign(), { Host: host, 'x-bucket': 'files' })).status)
    }
    expect(statuses).toEqual([200, 200, 403, 403, 403])
  })

  test("for any of the SDK's other calls does not give the bytes", async () => {
    const { presign } = await withSdk()
    const names = Object.keys(sdk).filter((name) =>
      /^(?:Get|List)(?:Object|Part)\w*Command$/.test(name),
    )
    const input = { AnnotationName: 'a', ObjectAttributes: ['ETag'], UploadId: 'a' }
    const opening = []
    for (const name of names) {
      const url = await presign(input, {}, sdk[name])
      if ((await get(url)).text === '0123456789') opening.push(name)
    }
    expect(names).toContain('GetObjectAclCommand')
    expect(opening).toEqual(['GetObjectCommand'])
  })

  test.each([
    [{ annotation: '' }, 'InvalidArgument'],
    [{ uploadId: 'a' }, 'InvalidArgument'],
    [{ 'x-id': 'GetSomethingNew' }, 'InvalidArgument'],
    [{ 'x-id': 'HeadObject' }, undefined],
    [{ 'x-user': '7' }, undefined],
  ])('that signs only %j gives %s', async (query, code) => {
    const { client, presign } = await withSdk()
    signQuery(client, query)
    expect(await codeOf(await presign())).toBe(code)
  })

  test('may not be signed in a header too', async () => {
    const { presign } = await withSdk()
    expect(await codeOf(await presign(), { Authorization: 'AWS4-HMAC-SHA256 a' })).toBe(
      'InvalidArgument',
    )
  })
})

test('temporary credentials need their token, which no error shows', async () => {
  const temporary = { ...credentials, sessionToken: 'secret+token/=' }
  const app = await withSdk(
    { credentials: temporary },
    { client: { credentials: { ...temporary } } },
  )
  const url = await app.presign()
  expect([await app.text(), (await get(url)).text]).toEqual(['0123456789', '0123456789'])
  expect((await get(`${url}&a`)).text).not.toContain('secret')
  await expect((await withSdk({ credentials: temporary })).text()).rejects.toHaveProperty(
    'name',
    'InvalidAccessKeyId',
  )
})

test('a wrong token is refused, although the signature covers it', async () => {
  const { presign, text } = await withSdk(
    { credentials: { ...credentials, sessionToken: 'current' } },
    { client: { credentials: { ...credentials, sessionToken: 'earlier' } } },
  )
  expect(await codeOf(await presign())).toBe('InvalidToken')
  await expect(text()).rejects.toHaveProperty('name', 'InvalidToken')
})

test('an object under a customer key needs that key as well', async () => {
  const store = encryptedStore(memoryStore(), { keys: [{ id: 'a', key: randomBytes(32) }] })
  const { add, text, presign, link } = await withSdk({ store })
  const key = randomBytes(32)
  const customerKey = key.toString('base64')
  await add('a', { encryption: { method: 'customerKey' }, customerKey }, 'sealed')
  const keyed = { SSECustomerAlgorithm: 'AES256', SSECustomerKey: key }
  const headers = {
    'x-amz-server-side-encryption-customer-algorithm': 'AES256',
    'x-amz-server-side-encryption-customer-key': customerKey,
    'x-amz-server-side-encryption-customer-key-md5': createHash('md5').update(key).digest('base64'),
  }
  expect(await text(keyed)).toBe('sealed')
  expect((await get(await presign(keyed), headers)).text).toBe('sealed')
  const hoistableHeaders = new Set(Object.keys(headers))
  expect((await get(await presign(keyed, { hoistableHeaders }))).text).toBe('sealed')
  expect((await get(link('a'), headers)).text).toBe('sealed')
  await expect(text()).rejects.toHaveProperty('name', 'InvalidRequest')
  await expect(text({ ...keyed, SSECustomerKey: randomBytes(32) })).rejects.toHaveProperty(
    'name',
    'AccessDenied',
  )
})

describe.each([
  ['a link', (app) => app.link('public', { download: 'a.txt' })],
  ['a presigned URL', (app) => app.presign({ Key: 'public', ResponseContentType: 'a/b' })],
])('%s to a public object', (_, make) => {
  async function signed() {
    const app = await withSdk()
    await app.add('public')
    const [base, query] = (await make(app)).split('?')
    const statusOf = async (parts) => (await get(`${base}?${parts.join('&')}`)).status
    return { app, parts: query.split('&'), statusOf }
  }

  test('is refused with any part changed, dropped, repeated or added', async () => {
    const { app, parts, statusOf } = await signed()
    expect(await statusOf(parts.toReversed())).toBe(200)
    const added = [
      'a',
      'response-content-language=de',
      'x-amz-signature=a',
      'X-Amz-Security-Token=a',
    ]
    const variants = [
      ...added.map((part) => [...parts, part]),
      ...parts.flatMap((part, at) => [
        parts.with(
          at,
          part.replace(/.$/, (last) => (last === '1' ? '2' : '1')),
        ),
        parts.with(at, part.replace(/=.*/, '=')),
        parts.with(at, `${part}%FF%`),
        parts.toSpliced(at, 1),
        [...parts, part],
      ]),
    ]
    for (const variant of variants)
      expect([400, 403], variant.join('&')).toContain(await statusOf(variant))
    expect(app.errors).toEqual([])
  })

  test('cannot pass for the other kind', async () => {
    const { parts, statusOf } = await signed()
    const shared = parts.filter((part) => !/^X-Amz-(Algorithm|SignedHeaders)=/.test(part))
    const other = parts.includes('X-Amz-SignedHeaders=host')
      ? ['X-Amz-Algorithm=LINK-HMAC-SHA256']
      : ['X-Amz-Algorithm=AWS4-HMAC-SHA256', 'X-Amz-SignedHeaders=host']
    expect(await statusOf([...shared, ...other])).toBe(403)
  })
})

test('neither signature is good for a form, even with the signed text as its policy', async () => {
  const app = await withSdk()
  const sha256 = (text) => createHash('sha256').update(text).digest('hex')
  const codes = []
  for (const url of [app.link('a'), await app.presign()]) {
    const { searchParams, search, host } = new URL(url)
    const query = search.slice(1).replace(/&X-Amz-Signature=\w+/, '')
    const fields = Object.fromEntries(searchParams)
    const covered = fields['X-Amz-SignedHeaders']
      ? `GET\n/photos/a\n${query}\nhost:${host}\n\nhost\nUNSIGNED-PAYLOAD`
      : `${bucket}\na\n${query}`
    const scope = fields['X-Amz-Credential'].replace(/^.*?\//, '')
    const { error } = await post(app.url, {
      key: 'a',
      policy: [fields['X-Amz-Algorithm'], fields['X-Amz-Date'], scope, sha256(covered)].join('\n'),
      'X-Amz-Algorithm': 'AWS4-HMAC-SHA256',
      'X-Amz-Credential': fields['X-Amz-Credential'],
      'X-Amz-Date': fields['X-Amz-Date'],
      'X-Amz-Signature': fields['X-Amz-Signature'],
    })
    codes.push(error.Code)
  }
  // AWS signs forms and requests with one key, but a request's text is never base64.
  expect(codes).toEqual(['SignatureDoesNotMatch', 'InvalidPolicyDocument'])
})
