import { setTimeout as sleep } from 'node:timers/promises'
import cookieParser from 'cookie-parser'
import express from 'express'
import request from 'supertest'
import { describe, expect, test } from 'vitest'
import { postForm, readError } from '../../lib/testing/index.ts'
import { createForm, diskStore, memoryLedger, memoryStore, s3Post } from '../../lib/index.ts'
import { bucket, credentials, endpoint, sign, temporaryDirectory } from '../support/endpoint.ts'
import { get } from '../support/http.ts'
import { gate, spiedStore } from '../support/spies.ts'

describe('route conditions', () => {
  const ownPrefix = async (req) => [['starts-with', '$key', `users/${req.headers['x-user']}/`]]

  test('narrow a signed form', async () => {
    const app = await endpoint({ conditions: ownPrefix })
    const fields = sign({ key: 'users/1/a' })
    expect((await app.post(fields, 'x', { headers: { 'x-user': '2' } })).status).toBe(403)
    expect((await app.post(fields, 'x', { headers: { 'x-user': '1' } })).status).toBe(204)
  })

  test('never cover a field of a signed form', async () => {
    const app = await endpoint({ conditions: [{ acl: 'public-read' }] })
    const { error } = await app.post({ ...sign(), acl: 'public-read' })
    expect(error.Message).toContain('Extra input fields: acl')
  })

  test.each([
    [undefined],
    [[['eq', 'key', 'a']]],
    [[{ key: undefined }]],
    [[{ a: 'b', key: undefined }]],
  ])('that come out as %j fail closed', async (conditions) => {
    const app = await endpoint({ anonymous: true, conditions: () => conditions })
    expect([(await app.post({ key: 'a' })).status, app.errors.length]).toEqual([500, 1])
  })

  test("a form is no good on another route's bucket or credentials", async () => {
    const other = { accessKeyId: 'other', secretAccessKey: 'other-secret' }
    const store = memoryStore()
    const after = (app) =>
      app
        .use('/docs', s3Post({ bucket: 'docs', credentials, store }))
        .use('/team', s3Post({ bucket, credentials: other, store }))
    const agent = request((await endpoint({}, { after })).url.replace('/photos', ''))
    await postForm(agent, { url: '/docs', fields: sign() }).expect(403)
    await postForm(agent, { url: '/team', fields: sign() }).expect(403)
    await postForm(agent, { url: '/team', fields: sign({ credentials: other }) }).expect(204)
  })

  test.each([
    [undefined, 404, 'NoSuchBucket'],
    ['../etc', 400, 'InvalidBucketName'],
    ['192.168.0.1', 400, 'InvalidBucketName'],
  ])('the bucket %j is a %i', async (name, status, code) => {
    const response = await (await endpoint({ bucket: async () => name })).post(sign())
    expect([response.status, response.error.Code]).toEqual([status, code])
  })
})

describe('session', () => {
  const store = memoryStore()
  const app = express()
    .use(cookieParser('cookie-secret'))
    .post('/login/:id', (req, res) => res.cookie('sid', req.params.id, { signed: true }).end())
    .use('/photos', s3Post({ bucket, credentials, store, session: (req) => req.signedCookies.sid }))
  const formFor = (session) =>
    createForm({ url: '/photos', bucket, credentials, key: 'a', session })
  const cookieOf = async (id) => (await request(app).post(`/login/${id}`)).headers['set-cookie'][0]
  const upload = (form, cookie = '', fields) =>
    postForm(request(app), form, { fields }).set('Cookie', cookie)

  test("takes the owner's cookie, and not another's, a tampered one or none", async () => {
    const form = formFor('first-user')
    expect(JSON.stringify(form) + atob(form.fields.Policy)).not.toContain('first-user')
    const another = await cookieOf('second-user')
    for (const cookie of [
      another,
      another.replace('second', 'first'),
      'sid=first-user',
      undefined,
    ]) {
      expect(readError(await upload(form, cookie).expect(403)).Hint).toContain('session')
    }
    expect(await store.head(bucket, 'a')).toBeUndefined()
    await upload(form, await cookieOf('first-user')).expect(204)
  })

  test('a binding can be neither left out, moved nor added', async () => {
    const cookie = await cookieOf('second-user')
    const own = { 'x-upload-session': formFor('second-user').fields['x-upload-session'] }
    await upload(formFor(undefined), cookie).expect(403)
    await upload(formFor(undefined), cookie, own).expect(403)
    await upload(formFor('first-user'), cookie, own).expect(403)
  })

  test('a route without it refuses a bound form', async () => {
    const { error } = await (await endpoint()).post(sign({ session: 'someone' }))
    expect(error.Hint).toContain('no "session" option')
  })

  test('a numeric id is refused with the cause', async () => {
    const { error } = await (await endpoint({ session: () => 42 })).post(sign({ session: '42' }))
    expect(error.Hint).toContain('not a number')
  })
})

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

describe('singleUse', () => {
  test('50 posts of one form store one object', async () => {
    const store = spiedStore()
    const app = await endpoint({ store, singleUse: memoryLedger() })
    const fields = sign()
    const answers = await Promise.all(Array.from({ length: 50 }, () => app.post(fields)))
    expect(answers.map(({ status }) => status).sort()).toEqual([204, ...Array(49).fill(403)])
    expect(store.calls).toEqual(['stage', 'commit'])
    expect((await app.post(sign())).status).toBe(204)
  })

  test('a failed upload does not use up its form, and a failed afterUpload does', async () => {
    const app = await endpoint({
      singleUse: memoryLedger(),
      afterUpload: () => Promise.reject(new Error('no')),
    })
    const fields = sign({ conditions: [['content-length-range', 1, 2]] })
    const statuses = []
    for (const content of ['', 'long', 'ok', 'ok'])
      statuses.push((await app.post(fields, content)).status)
    expect(statuses).toEqual([400, 400, 500, 403])
  })

  test('holds under a clock that is set back', async () => {
    const now = () => new Date(0)
    const app = await endpoint({ singleUse: memoryLedger(), now })
    const fields = sign({ now })
    expect([(await app.post(fields)).status, (await app.post(fields)).status]).toEqual([204, 403])
  })

  test('a replay that waits in a hook until the ledger has forgotten is refused', async () => {
    const now = () => new Date(0)
    const store = spiedStore()
    const beforeUpload = (upload, req) => req.headers['x-wait'] && sleep(1100)
    const app = await endpoint({ store, now, singleUse: memoryLedger(), beforeUpload })
    const fields = sign({ now, expiresIn: 1 })
    await app.post(fields)
    expect((await app.post(fields, 'x', { headers: { 'x-wait': 1 } })).status).toBe(403)
    expect(store.calls).toEqual(['stage', 'commit'])
  })

  test('memoryLedger keeps live claims through its sweeps, and forgets expired ones', async () => {
    const ledger = memoryLedger()
    const later = new Date(Date.now() + 60_000)
    await ledger.claim('live', later)
    for (let id = 0; id < 3000; id++) await ledger.claim(`${id}`, new Date(0))
    expect([await ledger.claim('live', later), await ledger.claim('2999', later)]).toEqual([
      false,
      true,
    ])
  })
})

describe.each([
  ['memory', memoryStore],
  ['disk', () => diskStore({ directory: temporaryDirectory() })],
])('overwrite: false on %s', (_, open) => {
  test('refuses early', async () => {
    const store = spiedStore({}, open())
    const app = await endpoint({ store, overwrite: false })
    await app.post(sign(), 'first')
    const { status, error } = await app.post(sign(), 'second')
    expect([status, error.Code, await app.text()]).toEqual([412, 'PreconditionFailed', 'first'])
    expect(store.calls).toEqual(['stage', 'commit'])
  })

  test('has one winner among uploads that all passed the early check', async () => {
    const commits = gate()
    let waiting = 0
    const store = spiedStore(
      { commit: () => (++waiting === 10 ? commits.open() : commits.wait()) },
      open(),
    )
    const app = await endpoint({ store, overwrite: false })
    const answers = await Promise.all([...'0123456789'].map((content) => app.post(sign(), content)))
    expect(answers.map(({ status }) => status).sort()).toEqual([204, ...Array(9).fill(412)])
    expect(await app.text()).toBe(String(answers.findIndex(({ status }) => status === 204)))
  })
})

describe('cors', () => {
  const Origin = 'https://app.test'

  test('answers a preflight, and marks successes and errors', async () => {
    const app = await endpoint({ cors: { origin: Origin } })
    const asked = 'cache-control,x-requested-with'
    const preflight = await get(
      app.url,
      { Origin, 'Access-Control-Request-Headers': asked },
      'OPTIONS',
    )
    expect([preflight.status, preflight.headers['access-control-allow-headers']]).toEqual([
      204,
      asked,
    ])
    for (const fields of [sign(), {}]) {
      expect((await app.post(fields, 'x', { headers: { Origin } })).headers).toMatchObject({
        'access-control-allow-origin': Origin,
        'access-control-expose-headers': 'ETag,Location',
      })
    }
  })

  test('a preflight that an origin function turns down is a 403', async () => {
    const app = await endpoint({ cors: { origin: (origin, done) => done(null, false) } })
    expect((await get(app.url, { Origin }, 'OPTIONS')).status).toBe(403)
  })
})
