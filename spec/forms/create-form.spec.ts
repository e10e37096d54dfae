import { describe, expect, test } from 'vitest'
import { bucket, sign } from '../support/endpoint.ts'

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
