import express from 'express'
import request from 'supertest'
import { describe, expect, test } from 'vitest'
import { postForm, readError } from '../../lib/testing/index.ts'
import * as s3 from '../../lib/index.ts'
import { redisLedger } from '../../lib/ledgers/redis.ts'
import { bucket, credentials, sign } from '../support/endpoint.ts'

describe('createForm', () => {
  test('gives each field a condition, and a prefix for ${filename}', () => {
    const fields = sign({
      key: 'a/${filename}',
      fields: { acl: 'private', 'x-amz-meta-name': '${filename}' },
      conditions: [['content-length-range', 1, 9]],
      region: 'eu-west-1',
      now: () => new Date('2030-01-02T03:04:05.678Z'),
    })
    expect(JSON.parse(atob(fields.Policy))).toEqual({
      expiration: '2030-01-02T03:14:05.678Z',
      conditions: [
        { bucket },
        ['starts-with', '$key', 'a/'],
        { acl: 'private' },
        ['starts-with', '$x-amz-meta-name', ''],
        { 'x-upload-nonce': fields['x-upload-nonce'] },
        { 'X-Amz-Algorithm': 'AWS4-HMAC-SHA256' },
        { 'X-Amz-Credential': 'test-id/20300102/eu-west-1/s3/aws4_request' },
        { 'X-Amz-Date': '20300102T030405Z' },
        ['content-length-range', 1, 9],
      ],
    })
  })

  test('makes every policy unique', () => {
    const now = () => new Date(0)
    expect(sign({ now }).Policy).not.toBe(sign({ now }).Policy)
  })

  test.each([
    [{ key: '${filename}.bak' }, 'text follows'],
    [{ fields: { a: '${filename}${filename}' } }, 'text follows'],
    [{ key: 'a/../b' }, 'segment'],
    [{ fields: { note: 'x'.repeat(9000) } }, '20 KB'],
    [{ fields: { acl: 'private' }, conditions: [{ ACL: 'public-read' }] }, 'breaks'],
    [{ key: 'a/${filename}', conditions: [['starts-with', '$key', 'b/']] }, 'breaks'],
    [{ key: '${filename}', conditions: [['starts-with', '$key', 'b/']] }, 'breaks'],
    [{ conditions: [{ bucket: 'other' }] }, 'breaks'],
    [
      {
        conditions: [
          ['content-length-range', 0, 1],
          ['content-length-range', 2, 3],
        ],
      },
      'no size',
    ],
    [{ conditions: [['content-length-range', 0, 1.5]] }, 'conditions[0]'],
    [{ fields: { acl: 'world' } }, 'must be one of'],
    [{ fields: { Policy: 'x' } }, 'cannot be set'],
    [{ fields: { a: '1', A: '2' } }, 'twice'],
    [{ fields: { success_action_status: 201 } }, 'must be a string'],
    [{ session: false }, '"session"'],
    [{ session: '' }, '"session"'],
    [{ expiresIn: 0 }, '"expiresIn"'],
    [{ Key: 'a' }, 'unknown option'],
    [{ fields: { success_action_redirect: '/done' } }, 'absolute'],
  ])('throws for %j', (options, text) => {
    expect(() => sign(options)).toThrow(
      expect.objectContaining({ name: 'TypeError', message: expect.stringContaining(text) }),
    )
  })
})

test('renderForm escapes, and puts the file last', () => {
  const html = s3.renderForm({ url: '/a?b="c"', fields: { '"><b': `<script>'&` } })
  expect(html).toContain('action="/a?b=&#34;c&#34;"')
  expect(html).toContain('name="&#34;&#62;&#60;b" value="&#60;script&#62;&#39;&#38;"')
  expect(html.match(/<input[^>]*>/g).at(-1)).toContain('type="file" name="file"')
})

describe.each(['xml', 'json'])('postForm and readError, with %s errors', (errorFormat) => {
  const store = s3.memoryStore()
  const app = express().use('/photos', s3.s3Post({ bucket, credentials, store, errorFormat }))
  const form = s3.createForm({
    url: 'https://elsewhere.invalid/photos',
    bucket,
    credentials,
    key: '${filename}',
    fields: { acl: 'private' },
  })

  test('upload', async () => {
    const response = await postForm(request.agent(app), form, {
      file: Buffer.of(1, 2),
      filename: 'é.bin',
    }).expect(204)
    expect((await store.head(bucket, 'é.bin')).size).toBe(2)
    expect(() => readError(response)).toThrow('status 204')
  })

  test.each([
    [{ ACL: '<&>' }, 'is "<&>"'],
    [{ acl: undefined }, 'absent'],
    [{ other: '' }, 'needs a condition'],
  ])('change the fields by %j, and read the refusal of a large file', async (fields, hint) => {
    const response = await postForm(request(app), form, { fields, file: Buffer.alloc(20_000_000) })
    expect(readError(response)).toMatchObject({
      Code: 'AccessDenied',
      Hint: expect.stringContaining(hint),
    })
  })
})

describe('wrong options throw a TypeError at once', () => {
  const store = s3.memoryStore()
  const secret = 'do-not-print'

  test.each([
    { bukket: 'a' },
    { bucket: undefined },
    { bucket: 'Photos' },
    { store: undefined },
    { store: {} },
    { credentials: undefined },
    { credentials: { accessKeyId: 'a', secretAccessKey: undefined } },
    { credentials: { accessKeyId: 'a', secretAccessKey: '' } },
    { credentials: { accessKeyId: '', secretAccessKey: secret } },
    { credentials: [] },
    { credentials: [credentials, credentials] },
    { conditions: [['starts-with', 'key', 'a']] },
    { conditions: [['content-length-range', 0, 'ten']] },
    { conditions: [['content-length-range', 0, Infinity]] },
    { conditions: [{ acl: 'private', key: 'a' }] },
    { signatureVersions: [4] },
    { trustedOrigins: ['https://a.test'] },
    { anonymous: true, trustedOrigins: ['https://a.test/'] },
    { anonymous: true, session: () => 'id' },
    { anonymous: () => true, singleUse: s3.memoryLedger() },
    { allowedTypes: [] },
    { allowedTypes: ['png'] },
    { overwrite: false, store: { ...store, supports: new Set() } },
    { idleTimeout: Infinity },
    { maxFileSize: '1mb' },
    { defaultStatus: 202 },
    { passErrors: true, errorFormat: 'json' },
  ])('s3Post, case %#', (options) => {
    const make = () => s3.s3Post({ bucket, credentials, store, ...options })
    expect(make).toThrow(TypeError)
    expect(make).not.toThrow(secret)
  })

  test.each([
    ...'readForm verifySignature decodePolicy enforceConditions storeFile commitFile policyStorage'.split(
      ' ',
    ),
    ...'respondSuccess respondError serveObjects diskStore memoryStore createForm'.split(' '),
  ])('%s', (name) => {
    expect(() => s3[name]({ typo: 1 })).toThrow(new TypeError(`${name}: unknown option "typo"`))
  })

  test('redisLedger', () => expect(() => redisLedger('redis://127.0.0.1')).toThrow(TypeError))
})
