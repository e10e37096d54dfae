import cookieParser from 'cookie-parser'
import express from 'express'
import request from 'supertest'
import { describe, expect, test } from 'vitest'
import { createForm, memoryStore, s3Post } from '../../lib/index.ts'
import { postForm, readError } from '../../lib/testing/index.ts'
import { bucket, credentials, endpoint, sign } from '../support/endpoint.ts'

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
