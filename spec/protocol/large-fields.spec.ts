import { expect, test } from 'vitest'
import { signingKey } from '../../lib/protocol/signing/signature.ts'
import { endpoint, FAR_FUTURE, sign, signAnything } from '../support/endpoint.ts'
import { send } from '../support/http.ts'
import { bytesOf, closing, fieldParts, filePart } from '../support/multipart.ts'

// Each request would take minutes if its cost grew with the square of a field's length.
const roomy = () => endpoint({ maxFieldsSize: 4_000_000 })
/** Out of their canonical order, so that normalizing has to sort them. */
const ACCENTS = '\u0301'.repeat(400_000) + '\u0316'.repeat(400_000)

test('a long run of accents fails its condition', async () => {
  const app = await roomy()
  const fields = { ...sign({ fields: { acl: 'private' } }), acl: ACCENTS }
  expect((await app.post(fields)).error.Message).toContain('Policy Condition failed')
})

test('a redirect to a host that no name could have is passed over', async () => {
  const app = await roomy()
  const fields = signAnything({ success_action_redirect: `http://a${ACCENTS}/` })
  expect((await app.post(fields)).status).toBe(204)
})

test.each(['""', 'filename*=;'])(
  'a Content-Disposition of many %s takes a long filename',
  async (filling) => {
    const app = await roomy()
    const fields = { key: 'a', 'Content-Disposition': `${filling.repeat(300_000)}\${filename}` }
    const file = filePart('x', { filename: '"'.repeat(20_000) })
    const answer = await send(app.url, bytesOf(fieldParts(fields), file, closing()))
    expect(answer.error.Code).toBe('AccessDenied')
  },
)

test('the cache of signing keys keeps no long region', () => {
  const isCached = (region) => {
    const scope = { date: '20300101', region }
    return signingKey('secret', scope) === signingKey('secret', scope)
  }
  expect([isCached('ap-southeast-2'), isCached('a'.repeat(1000))]).toEqual([true, false])
})

test.each([
  ['Content-Type', [['Content-Type', ','.repeat(1_000_000)]], 'MetadataTooLarge'],
  ['tags', Array(25_000).fill(['tags', '']), undefined],
])("an unsigned form's policy repeats a condition on the list %s", async (name, list, code) => {
  const app = await endpoint({ anonymous: true, appFields: ['tags[]'], maxFieldsSize: 8_000_000 })
  const conditions = Array(60_000).fill(['starts-with', `$${name}`, ''])
  const policy = btoa(JSON.stringify({ expiration: FAR_FUTURE, conditions }))
  const { error } = await app.post([['key', 'a'], ['policy', policy], ...list])
  expect(error?.Code).toBe(code)
})
