import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { connect as connectHttp2, createServer as createHttp2Server } from 'node:http2'
import { connect } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import { onTestFinished } from 'vitest'
import { readError } from '../../lib/testing/index.ts'
import { formBody, MULTIPART } from './multipart.ts'

/** Serves `app` on loopback until the test ends, and gives its URL. */
export async function listen(app, prepare) {
  const server = createServer(app)
  prepare?.(server)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.closeAllConnections()
    server.close()
  })
  return `http://127.0.0.1:${server.address().port}`
}

/** As `listen`, for HTTP/2 with no TLS. */
export async function listenHttp2(handler) {
  const server = createHttp2Server(handler)
  const sessions = []
  server.on('session', (session) => sessions.push(session))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    for (const session of sessions) session.destroy()
    server.close()
  })
  return `http://127.0.0.1:${server.address().port}`
}

/** Starts a request whose body the caller writes. `response` has the whole answer. */
export function begin(url, { method = 'POST', headers = MULTIPART, ...options } = {}) {
  const req = request(url, { method, headers, agent: false, ...options })
  const response = new Promise((resolve, reject) => {
    req.on('error', reject).on('response', (res) => {
      buffer(res).then((body) => resolve(toAnswer(res, body)), reject)
    })
  })
  // A test that destroys its request does not wait for an answer.
  response.catch(() => {})
  return { req, response }
}

/** As `begin`, over HTTP/2 with no TLS. `req` is the stream, and has a connection of its own. */
export function beginHttp2(url, { method = 'POST', headers = MULTIPART } = {}) {
  const { origin, pathname, search } = new URL(url)
  const session = connectHttp2(origin)
  const req = session.request({ ':method': method, ':path': pathname + search, ...headers })
  const response = new Promise((resolve, reject) => {
    session.on('error', reject)
    req.on('error', reject).on('response', (headers) => {
      const chunks = []
      const head = { statusCode: headers[':status'], headers }
      req.on('data', (chunk) => chunks.push(chunk))
      req.on('end', () => resolve(toAnswer(head, Buffer.concat(chunks))))
    })
  })
  response.catch(() => {})
  req.on('close', () => session.close())
  return { req, response }
}

function toAnswer({ statusCode: status, headers }, sent) {
  // compression() says `Vary`. An object that was stored as gzip is left as it is.
  const compressed = headers['content-encoding'] === 'gzip' && /accept-encoding/i.test(headers.vary)
  const body = compressed && sent.length > 0 ? gunzipSync(sent) : sent
  const answer = { status, headers, body, text: body.toString() }
  const isError = status >= 400 && /^(<\?xml|\{"error")/.test(answer.text)
  return isError ? { ...answer, error: readError(answer) } : answer
}

export function send(url, body, headers, options) {
  const { req, response } = begin(url, { headers: { ...MULTIPART, ...headers }, ...options })
  req.end(body)
  return response
}

export const get = (url, headers, method = 'GET') => send(url, undefined, headers, { method })

/** Posts fields, then a file, as a browser would. */
export const post = (url, fields, content, { headers, ...file } = {}) =>
  send(url, formBody(fields, content, file), headers)

/** A bare connection that has sent a request's head. `received()` is all that has come back. */
export async function rawPost(url, headers) {
  const { port, pathname, host } = new URL(url)
  const socket = connect(Number(port), '127.0.0.1').on('error', () => {})
  onTestFinished(() => void socket.destroy())
  let received = ''
  socket.on('data', (chunk) => (received += chunk))
  const closed = new Promise((resolve) => socket.on('close', resolve))
  await once(socket, 'connect')
  const sendHead = (extra) => {
    const lines = Object.entries({ Host: host, ...MULTIPART, ...extra }).map((line) =>
      line.join(': '),
    )
    socket.write(`POST ${pathname} HTTP/1.1\r\n${lines.join('\r\n')}\r\n\r\n`)
  }
  sendHead(headers)
  return { socket, closed, sendHead, received: () => received }
}
