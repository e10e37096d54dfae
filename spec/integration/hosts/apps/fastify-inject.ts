import { bridge } from './bridge.ts'
import { app } from './fastify-app.ts'

bridge(async (request) => {
  const { statusCode, headers, rawPayload } = await app.inject(request)
  return { status: statusCode, headers, body: rawPayload }
})
