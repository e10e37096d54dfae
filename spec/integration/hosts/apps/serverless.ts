import serverlessExpress from '@codegenie/serverless-express'
import express from 'express'
import { bridge } from './bridge.ts'
import { mountOnExpress } from './features.ts'

const handler = serverlessExpress({
  // Express's own 404 page fails on this host's made-up socket.
  app: mountOnExpress(express()).use((req, res) => res.sendStatus(404)),
  binarySettings: { contentTypes: ['*/*'] },
})

// The event of an API Gateway HTTP API, payload format 2.0.
bridge(async ({ method, url, headers, body }) => {
  const [rawPath, rawQueryString = ''] = url.split('?')
  const requestContext = { http: { method, path: rawPath, sourceIp: '127.0.0.1' } }
  const payload = { body: body.toString('base64'), isBase64Encoded: true }
  const event = { version: '2.0', rawPath, rawQueryString, headers, requestContext, ...payload }
  const result = await handler(event, {})
  return {
    status: result.statusCode,
    headers: result.headers,
    body: Buffer.from(result.body, result.isBase64Encoded ? 'base64' : 'utf8'),
  }
})
