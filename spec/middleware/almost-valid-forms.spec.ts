import express from 'express'
import { describe, expect, test } from 'vitest'
import { readForm, respondError, verifySignature } from '../../lib/index.ts'
import { signPolicy } from '../../lib/protocol/signing/signature.ts'
import { bucket, credentials, endpoint, sign, signConditions } from '../support/endpoint.ts'
import { listen, post } from '../support/http.ts'

describe('a signature', () => {
  test('with more text after it does not match', async () => {
    const fields = sign()
    fields['X-Amz-Signature'] += '0'
    expect((await (await endpoint()).post(fields)).error?.Code).toBe('SignatureDoesNotMatch')
  })

  test('by a key that expired a second ago is refused', async () => {
    const expiration = new Date(Date.now() - 1000)
    const app = await endpoint({ credentials: { ...credentials, expiration } })
    expect((await app.post(sign())).error?.Code).toBe('ExpiredToken')
  })

  test('differs from day to day, for one policy', () => {
    const signOn = (date) => signPolicy('e30=', 'secret', { date, region: 'us-east-1' })
    expect(signOn('20300101')).not.toBe(signOn('20300102'))
  })
})

describe('a session', () => {
  test('is not the one whose id differs in case', async () => {
    const app = await endpoint({ session: () => 'abc' })
    expect((await app.post(sign({ session: 'aBc' }))).status).toBe(403)
  })

  test('with an empty id is none', async () => {
    const { error } = await (await endpoint({ session: () => '' })).post(sign({ session: 'a' }))
    expect(error.Hint).toContain('has no session')
  })

  test('is not waived for an unsigned form', async () => {
    const steps = [readForm({ bucket }), verifySignature({ anonymous: true, session: () => 'a' })]
    const app = express().use(steps, (req, res) => res.end(), respondError())
    expect((await post(await listen(app), { key: 'a' })).status).toBe(403)
  })
})

describe('a policy', () => {
  test('does not find its prefix further into a key', async () => {
    const fields = { ...signConditions(['starts-with', '$key', 'users/1/']), key: 'a/users/1/a' }
    expect((await (await endpoint()).post(fields)).status).toBe(403)
  })

  test("keeps its minimum size beside the route's lower one", async () => {
    const app = await endpoint({ conditions: [['content-length-range', 0, 9]] })
    const fields = sign({ conditions: [['content-length-range', 6, 9]] })
    expect((await app.post(fields, 'small')).error?.Code).toBe('EntityTooSmall')
  })

  test("judges one of the app's fields as the app will read it, with nothing expanded", async () => {
    const app = await endpoint({ appFields: ['album'] })
    const fields = { ...sign({ fields: { album: 'cats' } }), album: '${filename}' }
    expect((await app.post(fields, 'x', { filename: 'cats' })).status).toBe(403)
  })

  test('ignores only the fields that begin with x-ignore-', async () => {
    const { error } = await (await endpoint()).post({ ...sign(), 'x-amz-meta-x-ignore-a': '1' })
    expect(error?.Message).toContain('Extra input fields')
  })

  test('must name the bucket under version 4', async () => {
    const fields = { ...sign(), bucket: undefined }
    const document = JSON.parse(atob(fields.Policy))
    document.conditions = document.conditions.filter((condition) => !condition.bucket)
    fields.Policy = btoa(JSON.stringify(document))
    const scope = { date: fields['X-Amz-Date'].slice(0, 8), region: 'us-east-1' }
    fields['X-Amz-Signature'] = signPolicy(fields.Policy, credentials.secretAccessKey, scope)
    const { error } = await (await endpoint()).post(fields)
    expect(error?.Message).toContain('Extra input fields: bucket')
  })
})

describe('an unsigned form', () => {
  test('may not redirect to an origin that only a condition on another field names', async () => {
    const fields = { key: 'a', 'x-amz-meta-site': 'https://other.test/' }
    const conditions = [
      { key: 'a' },
      { 'x-amz-meta-site': 'https://other.test/' },
      ['starts-with', '$redirect', ''],
    ]
    const app = await endpoint({ anonymous: true, conditions })
    const { error } = await app.post({ ...fields, redirect: 'https://other.test/' })
    expect(error?.Hint).toContain('may redirect only')
  })

  test('takes its own origin from X-Forwarded-Host only behind a trusted proxy', async () => {
    const headers = { Origin: 'http://other.test', 'X-Forwarded-Host': 'other.test' }
    for (const [trusted, status] of [
      [false, 403],
      ['loopback', 204],
    ]) {
      const before = (app) => app.set('trust proxy', trusted)
      const app = await endpoint({ anonymous: true }, { before })
      expect((await app.post({ key: 'a' }, 'x', { headers })).status).toBe(status)
    }
  })
})
