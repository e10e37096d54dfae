import { describe, expect, test } from 'vitest'
import { endpoint, sign } from '../support/endpoint.ts'
import { get } from '../support/http.ts'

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
