import fastify from 'fastify'
import { bridge } from './bridge.ts'
import { dispatch } from './features.ts'

// Through @fastify/express, `inject` loses the body of every `res.end()`, whoever calls it.
const app = fastify().addHook('onRequest', async (request, reply) => {
  reply.hijack()
  dispatch(request.raw, reply.raw)
})

bridge(async (request) => {
  const { statusCode, headers, rawPayload } = await app.inject(request)
  return { status: statusCode, headers, body: rawPayload }
})
