import { describe, expect, test } from 'vitest'
import { credentials, endpoint, sign, signText } from '../../support/endpoint.ts'

const missing = (name) => ({
  status: 400,
  Message: `Bucket POST must contain a field named '${name}'.  If it is specified, please check the order of the fields.`,
  ArgumentName: name,
  ArgumentValue: '',
})
const invalid = (Message) => ({ status: 400, Code: 'InvalidArgument', Message })
const credential = (text) => ({ 'X-Amz-Credential': text })
const v2 = { signatureVersion: 'v2' }

async function answer(fields, options) {
  const app = await endpoint(options)
  const { status, error } = await app.post(fields)
  expect(await app.text()).toBe(error ? undefined : 'hello')
  return { status, ...error }
}

test.each([
  [v2, { Signature: undefined }, missing('Signature')],
  [v2, { AWSAccessKeyId: undefined }, missing('AWSAccessKeyId')],
  [v2, { Policy: undefined }, missing('policy')],
  [v2, { Signature: 'a b=' }, { status: 403, Hint: expect.stringContaining('"+"') }],
  [v2, { 'X-Amz-Signature': '0' }, { status: 400, Hint: expect.stringContaining('mixes') }],
  [{}, { 'X-Amz-Signature': undefined }, missing('X-Amz-Signature')],
  [{}, { 'X-Amz-Algorithm': undefined, ...credential(undefined) }, missing('X-Amz-Algorithm')],
  [{}, credential(undefined), missing('X-Amz-Credential')],
  [{}, { 'X-Amz-Date': undefined }, missing('X-Amz-Date')],
  [{}, { 'X-Amz-Algorithm': 'HMAC' }, invalid('Only AWS4-HMAC-SHA256 is supported')],
  [
    {},
    { 'X-Amz-Date': '2026-01-01' },
    invalid('X-Amz-Date must be formated via ISO8601 Long format'),
  ],
  [
    {},
    credential('id/20260101'),
    invalid(
      'the Credential is mal-formed; expecting "<YOUR-AKID>/YYYYMMDD/REGION/SERVICE/aws4_request".',
    ),
  ],
  [
    {},
    credential('/20260101/r/s3/aws4_request'),
    invalid('a non-empty Access Key (AKID) must be provided in the credential.'),
  ],
  [
    {},
    credential('id/20261301/r/s3/aws4_request'),
    invalid(
      'incorrect date format "20261301". This date in the credential must be in the format "yyyyMMdd".',
    ),
  ],
  [
    {},
    credential('id/20260101/r/execute-api/aws4_request'),
    invalid('incorrect service "execute-api". This endpoint belongs to "s3".'),
  ],
  [
    {},
    credential('id/20260101/r/s3/aws5'),
    invalid('incorrect terminal "aws5". This endpoint uses "aws4_request".'),
  ],
  [
    {},
    credential('__proto__/20260101/r/s3/aws4_request'),
    { status: 403, Code: 'InvalidAccessKeyId', AWSAccessKeyId: '__proto__' },
  ],
  [{}, { 'X-Amz-Signature': '' }, { status: 403, Code: 'SignatureDoesNotMatch' }],
  [{}, { 'X-Amz-Signature': 'é'.repeat(64) }, { status: 403, Code: 'SignatureDoesNotMatch' }],
  [{}, { Policy: 'not base64!' }, { status: 403, Code: 'SignatureDoesNotMatch' }],
  [{}, { 'x-amz-security-token': 't' }, { status: 400, Code: 'InvalidToken' }],
  [{}, { 'x-amz-security-token': 't', 'X-Amz-Signature': '0' }, { Code: 'SignatureDoesNotMatch' }],
  [{}, {}, { status: 204 }],
  [v2, {}, { status: 204 }],
])('%j with %j', async (options, changes, expected) => {
  expect(await answer({ ...sign(options), ...changes })).toMatchObject(expected)
})

test("a wrong signature gets AWS's document, which never holds the right one", async () => {
  const fields = { key: 'a', ...signText('', { encoded: 'e30=' }) }
  const { text, headers } = await (await endpoint()).post({ ...fields, signature: 'wrong' })
  expect(text).toBe(
    '<?xml version="1.0" encoding="UTF-8"?>\n<Error><Code>SignatureDoesNotMatch</Code>' +
      '<Message>The request signature we calculated does not match the signature you provided. Check your key and signing method.</Message>' +
      '<AWSAccessKeyId>test-id</AWSAccessKeyId><StringToSign>e30=</StringToSign>' +
      '<SignatureProvided>wrong</SignatureProvided><StringToSignBytes>65 33 30 3d</StringToSignBytes><Reason>bad-signature</Reason>' +
      `<RequestId>${headers['x-amz-request-id']}</RequestId><HostId>${headers['x-amz-id-2']}</HostId></Error>`,
  )
  expect(headers['content-type']).toBe('application/xml')
  expect(headers['x-amz-request-id']).toMatch(/^[\dA-F]{16}$/)
})

test('region', async () => {
  expect(await answer(sign(), { region: 'us-west-1' })).toMatchObject({
    ...invalid("the region 'us-east-1' is wrong; expecting 'us-west-1'"),
    ArgumentName: 'X-Amz-Credential',
    Region: 'us-west-1',
  })
  expect((await answer(sign({ region: 'us-west-1' }), { region: 'us-west-1' })).status).toBe(204)
})

test('signatureVersions', async () => {
  expect((await answer(sign(v2), { signatureVersions: ['v4'] })).Code).toBe('InvalidRequest')
  expect((await answer(sign(), { signatureVersions: ['v2'] })).Code).toBe('InvalidRequest')
  expect((await answer(sign(), { signatureVersions: ['v4'] })).status).toBe(204)
})

test('an unsigned form is refused, with or without a policy', async () => {
  const denied = { status: 403, Code: 'AccessDenied', Message: 'Access Denied' }
  expect(await answer({ key: 'file.txt' })).toMatchObject(denied)
  expect(await answer({ key: 'file.txt', policy: sign().Policy })).toMatchObject(denied)
})

test('a bad key does not fall back to anonymous', async () => {
  const fields = sign({ credentials: { ...credentials, accessKeyId: 'other' } })
  expect((await answer(fields, { anonymous: true })).Code).toBe('InvalidAccessKeyId')
})

describe('credentials', () => {
  const other = { accessKeyId: 'team/other', secretAccessKey: 'other-secret' }

  test.each([
    ['a list', [credentials, other]],
    [
      'a function',
      async (id) => [credentials, other].find(({ accessKeyId }) => accessKeyId === id),
    ],
  ])('as %s', async (_, source) => {
    const attempt = (keys) => answer(sign({ credentials: keys }), { credentials: source })
    expect((await attempt(other)).status).toBe(204)
    expect((await attempt({ ...other, accessKeyId: 'none' })).Code).toBe('InvalidAccessKeyId')
    expect((await attempt({ ...other, accessKeyId: 'test-id' })).Code).toBe('SignatureDoesNotMatch')
  })

  test('a look-up cannot vouch for another id, or with no secret', async () => {
    const borrowed = sign({ credentials: { ...credentials, accessKeyId: 'admin' } })
    expect((await answer(borrowed, { credentials: () => credentials })).Code).toBe(
      'InvalidAccessKeyId',
    )
    const guessed = sign({ credentials: { ...credentials, secretAccessKey: 'undefined' } })
    const lookUp = (accessKeyId) => ({ accessKeyId })
    expect((await answer(guessed, { credentials: lookUp })).status).toBe(500)
  })
})

describe('a session token', () => {
  const temporary = { ...credentials, sessionToken: 'the-secret-token' }
  const attempt = (keys, server = temporary) =>
    answer(sign({ credentials: keys }), { credentials: server })

  test('must be there, right and current', async () => {
    expect((await attempt(temporary)).status).toBe(204)
    expect((await attempt(credentials)).Code).toBe('InvalidAccessKeyId')
    expect((await attempt({ ...temporary, sessionToken: 'other' })).Code).toBe('InvalidToken')
    expect((await attempt(temporary, { ...temporary, expiration: new Date(0) })).Code).toBe(
      'ExpiredToken',
    )
  })

  test('shows in no error and no hook, not even inside the policy', async () => {
    let seen
    const app = await endpoint({
      credentials: temporary,
      afterUpload: (upload, req) =>
        (seen = JSON.stringify([[...upload.fields], upload.policy, req.body])),
    })
    const fields = sign({ credentials: temporary })
    await app.post(fields)
    const { text } = await app.post({ ...fields, 'X-Amz-Signature': '0' })
    for (const secret of [temporary.sessionToken, fields.Policy, fields['X-Amz-Signature']]) {
      expect(seen + text).not.toContain(secret)
    }
    expect(seen).toContain('file.txt')
  })
})
