import 'reflect-metadata'
import { ForbiddenException, HttpException } from '@nestjs/common'
import axios from 'axios'
import createError from 'http-errors'
import Stripe from 'stripe'
import { expect, test, vi } from 'vitest'
import { endpoint, sign } from '../support/endpoint.ts'
import { listen } from '../support/http.ts'

const SECRET = 'Invalid API Key provided: sk_test_123'

/** Another service, which answers as Stripe does to a bad key. */
const refusingService = () =>
  listen((req, res) => {
    res.writeHead(401, { 'Content-Type': 'application/json' })
    res.end(JSON.stringify({ error: { type: 'invalid_request_error', message: SECRET } }))
  })

const CALLS = Object.entries({
  axios: (url) => axios.get(url, { proxy: false }),
  stripe(url) {
    const { hostname: host, port } = new URL(url)
    const options = { host, port, protocol: 'http', telemetry: false }
    return new Stripe('sk_test_123', options).customers.retrieve('cus_1')
  },
  'a thrown fetch response': async (url) => Promise.reject(await fetch(url)),
})

test.each(CALLS)("another service's 401 through %s is a fault", async (_, call) => {
  const [service, onRefused] = [await refusingService(), vi.fn()]
  const app = await endpoint({ onRefused, beforeUpload: () => call(service) })
  const { status, error, text } = await app.post(sign())
  expect([status, error.Code]).toEqual([500, 'InternalError'])
  expect(text).not.toMatch(/sk_test|status code|Unauthorized/)
  expect(app.errors.map((error) => error.status ?? error.statusCode)).toEqual([401])
  expect(onRefused).not.toHaveBeenCalled()
})

test.each([
  ['NestJS', new ForbiddenException('Not yours'), 403],
  ['NestJS, with a body', new HttpException({ message: 'Not yours', headers: {} }, 409), 409],
  ['http-errors', createError(401, 'Not yours', { headers: { 'WWW-Authenticate': 'Basic' } }), 401],
  ['http-errors, with a date', createError(410, 'Not yours', { headers: { date: 'x' } }), 410],
  [
    'a plain error with headers to send',
    Object.assign(new Error('Not yours'), { status: 429, headers: { 'retry-after': '1' } }),
    429,
  ],
])("the app's own error from %s keeps its status and message", async (_, thrown, status) => {
  const app = await endpoint({ beforeUpload: () => Promise.reject(thrown) })
  expect(await app.post(sign())).toMatchObject({ status, error: { Message: 'Not yours' } })
  expect(app.errors).toEqual([])
})
