import fc from 'fast-check'
import { expect, test } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { FormHeadReader } from '../../lib/protocol/multipart/form-head.ts'
import { MultipartScanner } from '../../lib/protocol/multipart/scanner.ts'
import { parsePolicyJson } from '../../lib/protocol/policy/json.ts'
import { parsePolicy } from '../../lib/protocol/policy/policy.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { BOUNDARY, bytesOf, formBody } from '../support/multipart.ts'
import { check } from '../support/property.ts'

const text = (maxLength = 20) =>
  fc.string({
    unit: fc.oneof(
      fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
      fc.constantFrom(...'$\\"/.%+ \r\né'),
    ),
    maxLength,
  })
const soupOf = (...pieces) =>
  fc.array(fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...pieces) }, text(3)), {
    maxLength: 30,
    size: 'max',
  })
const cuts = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 })

/** What `work` gives, or the S3Error that it throws. Any other error fails the test. */
function outcome(work) {
  try {
    return work()
  } catch (error) {
    if (error instanceof S3Error) return { code: error.code, hint: error.hint }
    throw error
  }
}

/** Reads a whole body, cut into chunks of these sizes in turn. */
function readBody(body, sizes) {
  const scanner = new MultipartScanner(BOUNDARY)
  const reader = new FormHeadReader()
  const rest = [[]]
  let head
  for (let at = 0, turn = 0; at < body.length;) {
    scanner.write(body.subarray(at, (at += sizes[turn++ % sizes.length])))
    head ??= reader.read(scanner)
    for (let token; head && (token = scanner.next()) !== undefined;) {
      if (typeof token === 'string') rest.push([Buffer.from(token)])
      else rest.at(-1).push(token)
    }
  }
  if (!head) throw reader.refusalAtEnd(scanner)
  return { ...head, rest: rest.map((pieces) => Buffer.concat(pieces)), closed: scanner.closed }
}

const nearBoundary = [
  '\r\n',
  '\r',
  '--',
  '-',
  ' ',
  `\r\n--${BOUNDARY.slice(0, -1)}!`,
  `\r\n--${BOUNDARY}x`,
]

test('a well-formed form is read back exactly, however it is cut', () => {
  const name = fc.stringMatching(/^x-[a-z0-9_-]{1,10}$/)
  const fields = fc.dictionary(name, text(), { maxKeys: 5 })
  check(
    500,
    fc.property(fields, soupOf(...nearBoundary), cuts, (sent, content, sizes) => {
      const read = readBody(formBody({ key: 'k', ...sent }, bytesOf(content)), sizes)
      expect(Object.fromEntries(read.fields)).toEqual({ key: 'k', ...sent })
      expect([read.rest, read.closed]).toEqual([[bytesOf(content)], true])
    }),
  )
})

test('a damaged form gives one result or S3Error, however it is cut', () => {
  const whole = formBody({ key: 'a/${filename}', acl: 'private' }, 'content')
  const damage = soupOf(
    ...nearBoundary,
    `\r\n--${BOUNDARY}`,
    '\r\n\r\n',
    '"',
    '\\',
    ';',
    ':',
    'name=file',
    "filename*=x''%ff",
    '=?utf-8?q?=ff?=',
    Buffer.of(0xff),
  )
  check(
    2000,
    fc.property(fc.nat(whole.length), fc.nat(40), damage, cuts, (at, removed, inserted, sizes) => {
      const body = bytesOf(whole.subarray(0, at), inserted, whole.subarray(at + removed))
      expect(outcome(() => readBody(body, sizes))).toEqual(
        outcome(() => readBody(body, [body.length + 1])),
      )
    }),
  )
})

test('any policy text gives a policy or an S3Error', () => {
  const words = [
    ...'{}[],:"\\',
    '"eq"',
    '"$key"',
    '"content-length-range"',
    '1',
    '-',
    '9'.repeat(400),
    'true',
    'null',
    '\\$',
    '\\u12',
    '"expiration"',
  ]
  const framed = soupOf(...words).map(
    (pieces) => `{"expiration":"2099-01-01T00:00:00Z","conditions":[${pieces.join('')}]}`,
  )
  const encoded = fc
    .oneof(framed, fc.json(), fc.uint8Array())
    .map((value) => Buffer.from(value).toString('base64'))
  check(
    3000,
    fc.property(fc.oneof(encoded, text()), (policy) => {
      const result = outcome(() => parsePolicy(policy))
      expect(result.code === 'InvalidPolicyDocument' || result.conditions.length > 0).toBe(true)
    }),
  )
})

test('policy text reads as JSON.parse reads it', () => {
  const value = fc.array(fc.oneof(text(), fc.integer(), fc.array(text())))
  check(
    1000,
    fc.property(value, fc.nat(3), (list, indent) => {
      expect(parsePolicyJson(JSON.stringify(list, null, indent))).toEqual(list)
    }),
  )
})

test('whatever createForm signs is accepted, and any change to a field is refused', async () => {
  const app = await endpoint()
  const name = fc.oneof(
    fc.stringMatching(/^(x-amz-meta-)?f[A-Za-z0-9_-]{0,8}$/),
    fc.constantFrom('Cache-Control', 'acl', '__proto__'),
  )
  const options = fc.record({
    key: text(),
    fields: fc.dictionary(name, fc.oneof(text(), fc.constant('private')), { maxKeys: 4 }),
    signatureVersion: fc.constantFrom('v2', 'v4'),
  })
  await check(
    150,
    fc.asyncProperty(options, fc.nat(), fc.nat(), text(3), async (given, which, where, insert) => {
      let fields
      try {
        fields = sign(given)
      } catch (error) {
        fc.pre(!error.message.startsWith('createForm:'))
        throw error
      }
      expect((await app.post(fields)).status).toBe(204)
      expect(await app.text(given.key)).toBe('hello')

      const entries = Object.entries(fields)
      const entry = entries[which % entries.length]
      const characters = [...entry[1]]
      entry[1] = characters.toSpliced(where % (characters.length + 1), 0, insert || 'x').join('')
      expect([400, 403]).toContain((await app.post(entries)).status)
    }),
  )
}, 600_000)
