import { describe, expect, test } from 'vitest'
import { bucket, endpoint } from '../support/endpoint.ts'

describe('unsigned forms', () => {
  const key = { key: 'file.txt' }

  test('may be allowed request by request', async () => {
    const app = await endpoint({ anonymous: async (req) => req.headers.cookie === 'in' })
    expect((await app.post(key)).status).toBe(403)
    expect((await app.post(key, 'x', { headers: { cookie: 'in' } })).status).toBe(204)
  })

  test("must have every field covered by the route, and their own policy can't do that", async () => {
    const app = await endpoint({ anonymous: true, conditions: [['starts-with', '$key', 'file']] })
    const policy = (expiration, ...conditions) => btoa(JSON.stringify({ expiration, conditions }))
    const later = '2099-01-01T00:00:00Z'
    for (const fields of [
      { acl: 'public-read' },
      { acl: 'public-read', policy: policy(later, { acl: 'public-read' }) },
      { policy: policy(later, { key: 'other' }) },
      { policy: policy('2001-01-01T00:00:00Z', key) },
    ]) {
      expect((await app.post({ ...key, ...fields })).status).toBe(403)
    }
    expect((await app.post({ ...key, bucket, policy: policy(later, key) })).status).toBe(204)
  })

  test.each([
    [{}, undefined, 204],
    [{ 'Sec-Fetch-Site': 'same-origin', Origin: 'https://public.test' }, undefined, 204],
    [{ Origin: 'http://own.test' }, undefined, 204],
    [{ Origin: 'http://own.test:81' }, undefined, 403],
    [{ Origin: 'null' }, undefined, 403],
    [{ 'Sec-Fetch-Site': 'same-site', Origin: 'http://own.test' }, undefined, 403],
    [{ 'Sec-Fetch-Site': 'cross-site' }, ['https://app.test'], 403],
    [{ 'Sec-Fetch-Site': 'cross-site', Origin: 'https://app.test' }, ['https://app.test'], 204],
    [
      { 'Sec-Fetch-Site': 'cross-site', Origin: 'https://app.test.other' },
      ['https://app.test'],
      403,
    ],
    [{ 'Sec-Fetch-Site': 'cross-site', Origin: 'null' }, '*', 204],
  ])('with %j and trustedOrigins %j get %i', async (sent, trustedOrigins, status) => {
    const app = await endpoint({ anonymous: true, trustedOrigins })
    expect((await app.post(key, 'x', { headers: { Host: 'own.test', ...sent } })).status).toBe(
      status,
    )
  })

  test.each([
    ['http://own.test/done', '', 303],
    ['https://trusted.test/done', '', 303],
    ['https://other.test/', '', 403],
    ['https://other.test/', 'https://', 403],
    ['https://pinned.test/done', 'https://pinned.test/', 303],
    ['https://pinned.test.other.test/', 'https://pinned.test', 403],
    ['https://pinned.test@other.test/', 'https://pinned.test', 403],
    ['http://own.test\\@other.test/', '', 403],
  ])('redirecting to %s under the prefix %j get %i', async (redirect, prefix, status) => {
    const conditions = [key, ['starts-with', '$redirect', prefix]]
    const app = await endpoint({
      anonymous: true,
      trustedOrigins: ['https://trusted.test'],
      conditions,
    })
    expect(
      (await app.post({ ...key, redirect }, 'x', { headers: { Host: 'own.test' } })).status,
    ).toBe(status)
  })
})

test('the hint for "Origin: null" names the referrer policy and its cure', async () => {
  const app = await endpoint({ anonymous: true })
  const { status, error } = await app.post({ key: 'a' }, 'x', { headers: { Origin: 'null' } })
  expect([status, error.Hint]).toEqual([
    403,
    expect.stringMatching(/no-referrer.*helmet.*same-origin/),
  ])
})
