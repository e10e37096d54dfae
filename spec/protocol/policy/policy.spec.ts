import { describe, expect, test } from 'vitest'
import { endpoint, FAR_FUTURE, sign, signConditions, signText } from '../../support/endpoint.ts'

const BASE = '{"bucket":"photos"},["starts-with","$key",""]'
const documentWith = (conditions = '', expiration = FAR_FUTURE) =>
  `{"expiration":"${expiration}","conditions":[${BASE}${conditions && ','}${conditions}]}`

async function answer(fields, content, options) {
  const app = await endpoint(options)
  const { status, error } = await app.post({ key: 'file.txt', ...fields }, content)
  expect((await app.head(fields.key)) === undefined).toBe(error !== undefined)
  return { status, ...error }
}

describe('a malformed policy', () => {
  test.each([
    ['', "Expecting '{' but found End-of-Input"],
    ['{', 'Invalid JSON.'],
    ['[]', 'Invalid JSON.'],
    ["{'expiration':1}", 'Invalid JSON.'],
    [`${documentWith()} x`, 'Invalid JSON.'],
    ['['.repeat(14_000), 'Invalid JSON.'],
    ['{"Statement":[]}', "Unexpected: 'statement'"],
    [documentWith().replace('expiration', 'Expiration'), "Unexpected: 'expiration'"],
    [documentWith().replace('{', '{"conditions":[],'), "Unexpected: 'conditions'"],
    [`{"conditions":[${BASE}]}`, 'Policy missing expiration.'],
    [`{"expiration":"${FAR_FUTURE}"}`, 'Policy missing conditions.'],
    [`{"expiration":"${FAR_FUTURE}","conditions":[]}`, 'Policy missing conditions.'],
    [
      `{"expiration":"${FAR_FUTURE}","conditions":{}}`,
      "Invalid 'conditions' value: must be a List.",
    ],
    ...[
      '2099-09-13T07:52:58+02:00',
      '2099-10-17 03:15:59 UTC',
      '2099-02-30T00:00:00Z',
      '2099-01-01',
    ].map((date) => [documentWith('', date), `Invalid 'expiration' value: '${date}'`]),
    ...[
      [
        '{}',
        'Invalid Simple-Condition: Simple-Conditions must have exactly one property specified.',
      ],
      [
        '{"a":"1","a":"2"}',
        'Invalid Simple-Condition: Simple-Conditions must have exactly one property specified.',
      ],
      ['{"success_action_status":201}', 'Invalid Simple-Condition: value must be a string.'],
      ['{"x":null}', 'Invalid JSON.'],
      ['{"x":"\\q"}', 'Invalid JSON.'],
      ['{"x":"a\nb"}', 'Invalid JSON.'],
      [',', 'Invalid JSON.'],
      ['"acl"', 'Invalid condition test: must be a List or Object.'],
      ['[]', 'Invalid Condition: missing operation identifier.'],
      ['["ends-with","$a","b"]', "Invalid Condition: unknown operation 'ends-with'."],
      ['["eq","$a"]', 'Invalid Eq: wrong number of arguments.'],
      ['["starts-with","$a","b","c"]', 'Invalid starts-with: wrong number of arguments.'],
      ['["content-length-range",1]', 'Invalid content-length-range: wrong number of arguments.'],
      ['["eq","$a",["eq","$b","c"]]', 'Invalid Eq: arguments must be strings.'],
      ['["content-length-range",0,512.0]', 'Invalid JSON.'],
      [
        '["content-length-range",-1,9]',
        'Invalid content-length-range: bounds must be non-negative integers.',
      ],
      [
        '["content-length-range",9,1]',
        'Invalid content-length-range: the minimum exceeds the maximum.',
      ],
    ].map(([condition, message]) => [documentWith(condition), message]),
  ])('number %#', async (policy, message) => {
    expect(await answer({ ...signText(policy), uncovered: 'x' })).toMatchObject({
      status: 400,
      Code: 'InvalidPolicyDocument',
      Message: `Invalid Policy: ${message}`,
    })
  })

  test('that is not base64', async () => {
    const { Message } = await answer(signText('', { encoded: '{"a"}' }))
    expect(Message).toBe('Invalid Policy: invalid Base64 encoding.')
  })
})

describe('a policy as editors and tools save it', () => {
  const note = { 'x-amz-meta-note': 'é>>>???' }
  const clean = JSON.stringify(JSON.parse(documentWith(JSON.stringify(note))), null, 2)
  const base64 = Buffer.from(clean).toString('base64')

  test.each([
    ['a byte-order mark', signText(`\ufeff${clean}`)],
    ['CRLF and tabs', signText(clean.replaceAll('\n', '\r\n').replaceAll('  ', '\t'))],
    ['trailing commas', signText(clean.replace(/(["\]}])\n(\s*[\]}])/g, '$1,\n$2'))],
    ['\\u escapes', signText(clean.replace('é', '\\u00e9'))],
    ['wrapped base64', signText('', { encoded: `${base64.replace(/.{76}/g, '$&\r\n')}\n` })],
    [
      'unpadded base64',
      signText('', {
        encoded: Buffer.from(clean.padEnd(400)).toString('base64').replace(/=+$/, ''),
      }),
    ],
  ])('with %s gives the same result', async (_, fields) => {
    expect((await answer({ ...fields, ...note })).status).toBe(204)
    expect((await answer({ ...fields, 'x-amz-meta-note': 'e' })).status).toBe(403)
  })

  test.each([
    ['UTF-16', signText(Buffer.from(`\ufeff${clean}`, 'utf16le')), 'not UTF-8'],
    ['UTF-16 with no mark', signText(Buffer.from(documentWith(), 'utf16le')), 'not UTF-8'],
    ['Latin-1', signText(Buffer.from(clean, 'latin1')), 'not UTF-8'],
    [
      'spaces for "+", after signing',
      { ...signText(clean), policy: base64.replaceAll('+', ' ') },
      '"+"',
    ],
    [
      'spaces for "+", before signing',
      signText('', { encoded: base64.replaceAll('+', ' ') }),
      '"+"',
    ],
  ])('in %s is refused with the cause', async (_, fields, hint) => {
    expect((await answer({ ...fields, ...note })).Hint).toContain(hint)
  })

  test('may use \\$ and \\v, and a "$" is literal either way', async () => {
    const policy = documentWith('{"a":"\\$5\\v\\\\$"},["eq","$b","$key"]')
    expect((await answer({ ...signText(policy), a: '$5\v\\$', b: '$key' })).status).toBe(204)
  })
})

describe('conditions', () => {
  const failed = (text) => ({
    status: 403,
    Code: 'AccessDenied',
    Message: `Invalid according to Policy: Policy Condition failed: ${text}`,
  })
  const extra = (names) => ({
    status: 403,
    Message: `Invalid according to Policy: Extra input fields: ${names}`,
  })
  const passes = { status: 204 }
  const images = ['starts-with', '$Content-Type', 'image/']

  test.each([
    [[{ acl: 'public-read' }], { acl: 'private' }, failed('["eq", "$acl", "public-read"]')],
    [[{ ACL: 'private' }], { Acl: 'private' }, passes],
    [[{ Note: 'say "Hi"' }], { note: 'say "hi"' }, failed('["eq", "$Note", "say \\"Hi\\""]')],
    [
      [{ acl: 'private' }],
      {},
      { ...failed('["eq", "$acl", "private"]'), Hint: expect.stringContaining('absent') },
    ],
    [[['StArTs-WiTh', '$a', 'b']], { a: 'bc' }, passes],
    [[['starts-with', '$a', '']], {}, failed('["starts-with", "$a", ""]')],
    [[['starts-with', '$a', '']], { a: '' }, passes],
    [[['eq', 'acl', 'private']], { acl: 'private' }, failed('["eq", "acl", "private"]')],
    [[['starts-with', '$a', 'x'], { a: 'y' }], { a: 'x' }, failed('["eq", "$a", "y"]')],
    [[{ a: '$$ $& $1' }], { a: '$$ $& $1' }, passes],
    [[images], { 'Content-Type': 'image/jpg, image/png' }, passes],
    [
      [images],
      { 'Content-Type': 'image/jpg,text/html' },
      failed('["starts-with", "$Content-Type", "image/"]'),
    ],
    [[['starts-with', '$a', 'image/']], { a: 'image/jpg,text/html' }, passes],
    [[], { 'Content-Type': 'a/b', Other: '1' }, extra('content-type, other')],
    [[], { 'x-amz-checksum-crc32': 'AAAAAA==' }, extra('x-amz-checksum-crc32')],
    [[], { 'X-Ignore-Me': Buffer.of(0xff) }, passes],
    [[{ 'x-ignore-me': 'a' }], { 'x-ignore-me': 'b' }, failed('["eq", "$x-ignore-me", "a"]')],
    [[], { bucket: 'photos' }, passes],
    [[], { bucket: 'other' }, { status: 403 }],
    [[{ bucket: 'other' }], {}, failed('["eq", "$bucket", "other"]')],
    [[{ a: 'file.txt, file.txt' }], { a: '${filename}, ${filename}' }, passes],
    [
      [['content-length-range', 'test', '10']],
      {},
      failed('["content-length-range", "test", "10"]'),
    ],
    [
      [{ 'x-amz-server-side-encryption-customer-key': 'secret' }],
      {},
      failed('["eq", "$x-amz-server-side-encryption-customer-key", "[hidden]"]'),
    ],
  ])('%j with %j', async (conditions, fields, expected) => {
    expect(await answer({ ...signConditions(...conditions), ...fields })).toMatchObject(expected)
  })

  test('the bucket needs one, though it is no field', async () => {
    const policy = JSON.stringify({ expiration: FAR_FUTURE, conditions: [{ key: 'file.txt' }] })
    expect(await answer(signText(policy))).toMatchObject(extra('bucket'))
  })

  test('repeated fields are joined before they are judged', async () => {
    const app = await endpoint()
    const fields = Object.entries(signConditions({ 'x-amz-meta-tag': 'a,b' }))
    await app.post([...fields, ['x-amz-meta-tag', 'a'], ['X-Amz-Meta-Tag', 'b']])
    expect((await app.head()).metadata).toEqual({ tag: 'a,b' })
  })
})

test.each([
  ['eq', 'NFC', 'NFD'],
  ['starts-with', 'NFD', 'NFC'],
])('a key that fails %s only by its Unicode form is told so', async (operator, signed, sent) => {
  const policy = documentWith(JSON.stringify([operator, '$key', 'café'.normalize(signed)]))
  expect(await answer({ ...signText(policy), key: 'café'.normalize(sent) })).toMatchObject({
    status: 403,
    Hint: expect.stringContaining('another Unicode form'),
  })
})

test("a route's condition does not cover the file's own type, and the hint says so", async () => {
  const route = { contentTypeFromFile: true, conditions: [['starts-with', '$Content-Type', '']] }
  expect(await answer(sign(), 'hello', route)).toMatchObject({
    status: 403,
    Hint: expect.stringContaining('the signed policy needs a condition on Content-Type'),
  })
})

test('a form is good up to its expiration, and the hint says how long ago that was', async () => {
  const fields = sign({ now: () => new Date(0), expiresIn: 60 })
  const at = (time) => answer(fields, 'x', { now: () => new Date(time) })
  expect((await at(60_000)).status).toBe(204)
  expect((await at(60_001)).Message).toBe('Invalid according to Policy: Policy expired.')
  expect((await at(240_000)).Hint).toContain('expired 3 minutes ago')
  expect((await at(NaN)).status).toBe(403)
})

describe('sizes', () => {
  const range = (min, max) => ['content-length-range', min, max]
  const large = (size, max) => ({
    status: 400,
    Code: 'EntityTooLarge',
    ProposedSize: `${size}`,
    MaxSizeAllowed: `${max}`,
  })
  const small = (size, min) => ({
    status: 400,
    Code: 'EntityTooSmall',
    ProposedSize: `${size}`,
    MinSizeAllowed: `${min}`,
  })

  test.each([
    [[range(5, 10)], 4, {}, small(4, 5)],
    [[range(5, 10)], 5, {}, { status: 204 }],
    [[range('5', '10')], 10, {}, { status: 204 }],
    [[range(5, 10)], 11, {}, large(11, 10)],
    [[range(0, 0)], 0, {}, { status: 204 }],
    [[range(1, 9)], 0, {}, small(0, 1)],
    [[range(0, 8), range(3, 20)], 9, {}, large(9, 8)],
    [[range(0, 8), range(3, 20)], 2, {}, small(2, 3)],
    [[range(0, 100)], 9, { conditions: [range(0, 8)] }, large(9, 8)],
    [[range(0, 100)], 9, { maxFileSize: 8 }, large(9, 8)],
  ])('%j with %i bytes and %j', async (ranges, size, options, expected) => {
    expect(await answer(signConditions(...ranges), 'x'.repeat(size), options)).toMatchObject(
      expected,
    )
  })
})

test('a comma in a parameter fails starts-with on Content-Type, and the hint gives the cure', async () => {
  const app = await endpoint()
  const form = signConditions(['starts-with', '$Content-Type', 'video/'])
  const { error } = await app.post({ ...form, 'Content-Type': 'video/webm;codecs=vp8,opus' })
  expect([error.Code, error.Hint]).toEqual([
    'AccessDenied',
    expect.stringContaining('without its parameters'),
  ])
})
