import { randomBytes } from 'node:crypto'
import { describe, expect, test, vi } from 'vitest'
import { S3Error } from '../../lib/index.ts'
import { endpoint, sign } from '../support/endpoint.ts'

const large = randomBytes(3_000_000)
const throwing = (error) => () => {
  throw error
}

describe('errors', () => {
  test('as JSON have an `error` string', async () => {
    const { headers, text } = await (
      await endpoint({ errorFormat: 'json', maxFileSize: 2 })
    ).post(sign())
    expect(headers['content-type']).toBe('application/json')
    expect(JSON.parse(text)).toMatchObject({
      Code: 'EntityTooLarge',
      error: 'Your proposed upload exceeds the maximum allowed size. The limit is 2 bytes.',
    })
  })

  test("with passErrors go to the app's handler, in the middle of a large body too", async () => {
    const handler = (error, req, res, next) =>
      error instanceof S3Error ? res.status(error.status).send(error.code) : next(error)
    const app = await endpoint(
      { passErrors: true, maxFileSize: 1 },
      { after: (app) => app.use(handler) },
    )
    expect(await app.post(sign(), large)).toMatchObject({ status: 400, text: 'EntityTooLarge' })
  })

  test('go to standard error by default, as does an onError that fails', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    const beforeUpload = throwing(new Error('first'))
    await (await endpoint({ beforeUpload, onError: undefined })).post(sign())
    const app = await endpoint({ beforeUpload, onError: () => Promise.reject(new Error('second')) })
    expect((await app.post(sign())).status).toBe(500)
    expect(logged.mock.calls.map((call) => call.at(-1).message)).toEqual(['first', 'second'])
    logged.mockRestore()
  })
})
