import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { listen } from './features.ts'

/** Puts a port in front of a host that takes whole requests through a function call. */
export const bridge = (call) =>
  listen(
    createServer(async (req, res) => {
      const body = await buffer(req)
      const headers = { ...req.headers, 'content-length': String(body.length) }
      delete headers['transfer-encoding']
      const answer = await call({ method: req.method, url: req.url, headers, body })
      res.writeHead(answer.status, answer.headers).end(answer.body)
    }),
  )
