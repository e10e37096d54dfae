import { createHash, randomBytes } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { CANNED_ACLS } from '../../../lib/protocol/object/object.ts'
import { endpoint, signAnything } from '../../support/endpoint.ts'

const digest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest('base64')
const tagging = (...tags) =>
  `<Tagging><TagSet>${tags.map(([key, value]) => `<Tag><Key>${key}</Key><Value>${value}</Value></Tag>`).join('')}</TagSet></Tagging>`
const SSE = 'x-amz-server-side-encryption'
const key = Buffer.alloc(32, 7)
const customer = (changes) =>
  Object.fromEntries(
    Object.entries({
      algorithm: 'AES256',
      key: key.toString('base64'),
      'key-MD5': digest('md5', key),
      ...changes,
    })
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => [`${SSE}-customer-${name}`, value]),
  )

async function stored(fields, content) {
  const app = await endpoint()
  const response = await app.post(signAnything(fields), content)
  expect(response.status, response.text).toBe(204)
  return { ...(await app.head()), headers: response.headers }
}

test("the defaults are S3's, and the file part's own type is ignored", async () => {
  expect(await stored({})).toMatchObject({
    contentType: 'binary/octet-stream',
    acl: 'private',
    storageClass: 'STANDARD',
  })
})

test.each([
  ...CANNED_ACLS.map((acl) => [{ acl }, { acl }]),
  [
    { 'Content-Type': 'a/b', 'Cache-Control': 'no-store' },
    { contentType: 'a/b', cacheControl: 'no-store' },
  ],
  [{ 'Content-Type': '' }, { contentType: 'binary/octet-stream' }],
  [
    { 'Content-Disposition': 'inline; filename="é${filename}"' },
    { contentDisposition: 'inline; filename="éfile.txt"' },
  ],
  [
    { 'Content-Encoding': 'gzip', Expires: 'soon' },
    { contentEncoding: 'gzip', expires: 'soon' },
  ],
  [{ 'X-Amz-Meta-Big': 'é'.repeat(1022) + 'x' }, { metadata: { big: 'é'.repeat(1022) + 'x' } }],
  [{ 'x-amz-storage-class': 'GLACIER_IR' }, { storageClass: 'GLACIER_IR' }],
  [{ 'x-amz-website-redirect-location': '/a' }, { websiteRedirectLocation: '/a' }],
  [
    { tagging: tagging(['a b', 'é &#43; 1'], ['empty', '']) },
    { tags: { 'a b': 'é + 1', empty: '' } },
  ],
])('%j is stored', async (fields, expected) => {
  expect(await stored(fields)).toMatchObject(expected)
})

test('tagging as an editor saves it gives the same tags', async () => {
  const saved = `\ufeff<?xml version="1.0" encoding="UTF-8"?>\r\n${tagging(['a', 'b'])
    .replace('<Tagging', '<Tagging xmlns="http://s3.amazonaws.com/doc/2006-03-01/"')
    .replaceAll('><', '>\r\n\t<')}\r\n`
  expect((await stored({ tagging: saved })).tags).toEqual({ a: 'b' })
})

test('tagging under another root stores no tags, as on S3', async () => {
  expect((await stored({ tagging: '<Other><TagSet/></Other>' })).tags).toEqual({})
})

test('__proto__ and its kin are ordinary names', async () => {
  let body
  const app = await endpoint({ afterUpload: (upload, req) => (body = req.body) })
  const names = ['__proto__', 'constructor', 'a[b]', 'x-amz-meta-__proto__']
  const fields = Object.fromEntries([
    ...names.map((name) => [name, 'v']),
    ['tagging', tagging(['__proto__', 'v'])],
  ])
  await app.post(signAnything(fields))
  const { metadata, tags } = await app.head()
  expect([metadata, tags].map(Object.entries)).toEqual([[['__proto__', 'v']], [['__proto__', 'v']]])
  expect(names.map((name) => body[name])).toEqual(['v', 'v', 'v', 'v'])
})

describe('checksums', () => {
  const large = randomBytes(1_000_000)
  const crc = Buffer.alloc(4)
  crc.writeUInt32BE(crc32(large))

  test.each([
    ['crc32', '123456789', 'y/Q5Jg=='],
    ['crc32', large, crc.toString('base64')],
    ['crc32', '', 'AAAAAA=='],
    ['crc32c', '123456789', '4waSgw=='],
    ['crc64nvme', 'abcdef', 'Pact6XRTYyA='],
    ['crc64nvme', 'aaaaaaaaaa', 'DBqAA21lxVU='],
    ['crc64nvme', 'test-body-tagging', 'L1qdhyEV1JY='],
    ['sha1', large, digest('sha1', large)],
    ['sha256', large, digest('sha256', large)],
  ])('%s (%#) is checked, kept and echoed', async (algorithm, content, value) => {
    const name = `x-amz-checksum-${algorithm}`
    const fields = { 'x-amz-checksum-algorithm': algorithm.toUpperCase(), [name]: value }
    expect(await stored(fields, content)).toMatchObject({
      checksums: { [algorithm]: value },
      headers: { [name]: value, 'x-amz-checksum-type': 'FULL_OBJECT' },
    })
    const app = await endpoint()
    const { error } = await app.post(signAnything({ [name]: value }), 'other bytes')
    expect([error.Code, error.Message, await app.head()]).toEqual([
      'BadDigest',
      `The ${algorithm.toUpperCase()} you specified did not match the calculated checksum.`,
      undefined,
    ])
  })

  test('uploads that share a CRC engine do not disturb each other', async () => {
    const { crc32: wasmCrc } = await import('hash-wasm')
    const app = await endpoint()
    const statuses = await Promise.all(
      [1, 2, 3, 4].map(async () => {
        const bytes = randomBytes(2_000_000)
        const value = Buffer.from(await wasmCrc(bytes, 0x82f63b78), 'hex').toString('base64')
        return (await app.post(signAnything({ 'x-amz-checksum-crc32c': value }), bytes)).status
      }),
    )
    expect(statuses).toEqual([204, 204, 204, 204])
  })

  test('a right Content-MD5 passes', async () => {
    expect((await stored({ 'Content-MD5': digest('md5', large) }, large)).size).toBe(large.length)
  })
})

const message = (text) => ({ Message: expect.stringContaining(text) })
const hint = (text) => ({ Hint: expect.stringContaining(text) })

test.each([
  [
    { acl: 'world' },
    { Code: 'InvalidArgument', Message: '', ArgumentName: 'x-amz-acl', ArgumentValue: 'world' },
  ],
  [
    { 'x-amz-storage-class': 'OUTPOSTS' },
    { Code: 'InvalidStorageClass', StorageClassRequested: 'OUTPOSTS' },
  ],
  [{ 'x-amz-website-redirect-location': 'ftp://a' }, { Code: 'InvalidRedirectLocation' }],
  [
    { 'x-amz-website-redirect-location': '/'.repeat(2018) },
    { Code: 'MetadataTooLarge', Size: '2049' },
  ],
  [
    { 'x-amz-meta-a': 'x'.repeat(2048) },
    { Code: 'MetadataTooLarge', Size: '2049', MaxSizeAllowed: '2048' },
  ],
  [{ 'x-amz-meta-a b': '' }, hint('header name')],
  [{ 'x-amz-meta-': '' }, hint('header name')],
  ...['Content-Type', 'Cache-Control', 'Content-Disposition', 'Content-Encoding', 'Expires'].map(
    (name) => [{ [name]: 'a\r\nSet-Cookie: b' }, hint('line break')],
  ),
  [{ 'x-amz-object-lock-mode': 'COMPLIANCE' }, message('not supported')],
  [{ 'x-amz-acl': 'public-read' }, hint('"acl"')],
  [{ 'x-amz-tagging': 'a=b' }, hint('"tagging"')],
  [{ tagging: 'a=b' }, { Code: 'MalformedXML' }],
  [{ tagging: '<Tagging/>' }, { Code: 'MalformedXML' }],
  [{ tagging: tagging(['a', '<b/>']) }, { Code: 'MalformedXML' }],
  [{ tagging: '<a>'.repeat(6000) }, { Code: 'MalformedXML' }],
  [{ tagging: `<!DOCTYPE a [<!ENTITY e "x">]>${tagging(['a', '&e;'])}` }, { Code: 'MalformedXML' }],
  [{ tagging: Buffer.from(tagging(['a', 'b']), 'utf16le') }, hint('UTF-16')],
  [{ tagging: Buffer.from(tagging(['a', 'é']), 'latin1') }, hint('charset')],
  [
    { tagging: tagging(['a', '1'], ['a', '2']) },
    { Code: 'InvalidTag', Message: 'Cannot provide multiple Tags with the same key', TagKey: 'a' },
  ],
  [{ tagging: tagging(['a,b', '']) }, { Message: 'The TagKey you have provided is invalid' }],
  [{ tagging: tagging(['a', '✅']) }, hint('letters, digits, spaces')],
  [{ tagging: tagging(['k'.repeat(129), '']) }, { Code: 'InvalidTag' }],
  [
    { tagging: tagging(['a', 'v'.repeat(257)]) },
    { Message: 'The TagValue you have provided is invalid' },
  ],
  [{ tagging: tagging(['aws:a', '']) }, { Message: 'Your TagKey cannot be prefixed with aws:' }],
  [
    { tagging: tagging(...[...'abcdefghijk'].map((name) => [name, ''])) },
    message('greater than 10'),
  ],
  [{ 'Content-MD5': 'abc' }, { Code: 'InvalidDigest', 'Content-MD5': 'abc' }],
  [{ 'Content-MD5': 'AAAAAAAAAA AAAAAAAAAAA==' }, hint('"+"')],
  [
    { 'Content-MD5': digest('md5', '') },
    {
      Code: 'BadDigest',
      ExpectedDigest: 'd41d8cd98f00b204e9800998ecf8427e',
      CalculatedDigest: digest('md5', 'hello'),
    },
  ],
  [
    { 'x-amz-checksum-crc32': 'AAAA' },
    { Code: 'InvalidRequest', Message: 'Value for x-amz-checksum-crc32 header is invalid.' },
  ],
  [
    { 'x-amz-checksum-crc32': 'AAAAAA==', 'x-amz-checksum-crc32c': 'AAAAAA==' },
    message('Expecting a single'),
  ],
  [{ 'x-amz-checksum-constructor': 'AAAAAA==' }, message('algorithm type')],
  [{ 'x-amz-checksum-algorithm': 'SHA1' }, hint('x-amz-checksum-sha1')],
  [
    { 'x-amz-checksum-algorithm': 'SHA1', 'x-amz-checksum-crc32': 'AAAAAA==' },
    hint('x-amz-checksum-sha1'),
  ],
  [
    { [SSE]: 'ROT13' },
    { Message: 'The encryption method specified is not supported', ArgumentName: SSE },
  ],
  [{ [SSE]: 'AES256' }, hint('encryptedStore()')],
  [{ [SSE]: 'aws:kms:dsse' }, hint('"kms" option')],
  [customer(), hint('encryptedStore()')],
  [{ [`${SSE}-aws-kms-key-id`]: 'k' }, message('requires HTTP header')],
  [{ [SSE]: 'aws:kms', [`${SSE}-aws-kms-key-id`]: 'a\r\nb' }, { Code: 'KMS.NotFoundException' }],
  [{ [SSE]: 'aws:kms', [`${SSE}-context`]: btoa('{"a":1}') }, message('string-string map')],
  [{ [SSE]: 'aws:kms', [`${SSE}-bucket-key-enabled`]: 'yes' }, message('true or false')],
  [
    { [SSE]: 'AES256', ...customer({ algorithm: 'DES' }) },
    { ...message('incompatible'), ArgumentValue: 'AES256' },
  ],
  [
    customer({ algorithm: 'aes256' }),
    { Code: 'InvalidEncryptionAlgorithmError', ArgumentValue: 'aes256' },
  ],
  [customer({ algorithm: undefined }), message('a valid encryption algorithm')],
  [customer({ key: undefined }), message('an appropriate secret key')],
  [customer({ key: 'c2hvcnQ=' }), message('The secret key was invalid')],
  [customer({ 'key-MD5': undefined }), message('MD5 of the secret key')],
  [customer({ 'key-MD5': digest('md5', '') }), message('did not match the hash')],
])('a bad field (%#) is a 400, and nothing is stored', async (fields, expected) => {
  const app = await endpoint()
  const { status, error, text } = await app.post(signAnything(fields))
  expect({ status, ...error }).toMatchObject({ status: 400, ...expected })
  expect(text).not.toContain(key.toString('base64'))
  expect(await app.head()).toBeUndefined()
})
