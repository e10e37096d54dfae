import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream/promises'
import { createForm } from 'express-s3-post'
import { bytesOf, closing, fieldParts, part } from '../support/multipart.ts'
import { bucket, credentials, MiB } from './contenders.ts'

/** As long as Chromium's. Multer searches faster for a longer one. */
export const BOUNDARY = '----WebKitFormBoundary7MA4YWxkTrZu0gWx'
const MULTIPART = `multipart/form-data; boundary=${BOUNDARY}`

export const hashOf = (algorithm, pieces) =>
  pieces.reduce((hash, piece) => hash.update(piece), createHash(algorithm)).digest('hex')

export function fileOf(blocks) {
  const size = blocks.reduce((sum, block) => sum + block.length, 0)
  return { size, blocks, digest: hashOf('sha1', blocks) }
}

/** One block, repeated, so that any size costs the client little. No two parts come out alike. */
export function makeBlocks(size, filling = randomBytes(65_521)) {
  const block = Buffer.alloc(MiB - (MiB % filling.length), filling)
  return Array.from({ length: Math.ceil(size / block.length) }, (_, index) =>
    block.subarray(0, size - index * block.length),
  )
}

export const makeFile = (size, filling) => fileOf(makeBlocks(size, filling))

/** The buffers of one request, with a form signed for it alone. */
export function makeRequest(key, file, { signed, changes, limit = file.size } = {}) {
  const { fields } = createForm({
    url: '/',
    bucket,
    credentials,
    key,
    fields: { 'Content-Type': 'application/octet-stream', ...signed },
    conditions: [['content-length-range', 1, limit]],
    expiresIn: 3600,
  })
  return uploadRequest({ ...fields, ...changes }, key, file)
}

const httpHead = (path, type, length) =>
  `POST ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: ${type}\r\nContent-Length: ${length}\r\n\r\n`

export function uploadRequest(fields, filename, file) {
  const disposition = `Content-Disposition: form-data; name="file"; filename="${filename}"`
  const header = `${disposition}\r\nContent-Type: application/octet-stream`
  const head = bytesOf(fieldParts(fields, BOUNDARY), part(header, '', BOUNDARY)).subarray(0, -2)
  const tail = bytesOf('\r\n', closing(BOUNDARY))
  const http = httpHead('/', MULTIPART, head.length + file.size + tail.length)
  const pieces = [Buffer.from(http), head, ...file.blocks, tail]
  return file.size <= 16_384 ? [Buffer.concat(pieces)] : pieces
}

/** A client of `uploadRoute`, for `sendAll`. To send a picture is to ask for a form and post it. */
export const routeClient = {
  status: 200,
  async open(port) {
    const { socket, send, lastBody } = await openConnection(port)
    const upload = async (file) => {
      const json = JSON.stringify({ name: 'a.jpg', size: file.size, type: 'image/jpeg' })
      await send([httpHead('/form', 'application/json', json.length) + json])
      return send(uploadRequest(JSON.parse(lastBody()).fields, 'a.jpg', file))
    }
    return { socket, send: upload }
  },
}

/** Opens a keep-alive connection. `send` gives the status of the answer. */
export async function openConnection(port) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true })
  await once(socket, 'connect')
  let waiting, body
  let received = ''
  socket
    .on('error', () => {})
    .on('close', () => waiting?.reject(new Error('The connection closed')))
  socket.on('data', (chunk) => {
    received += chunk.latin1Slice()
    const headEnd = received.indexOf('\r\n\r\n')
    const length = Number(/^content-length: (\d+)/im.exec(received)?.[1] ?? 0)
    if (headEnd === -1 || received.length < headEnd + 4 + length) return
    waiting.resolve(Number(received.slice(9, 12)))
    body = received.slice(headEnd + 4)
    received = ''
  })
  return {
    socket,
    lastBody: () => body,
    send: (pieces) =>
      new Promise((resolve, reject) => {
        waiting = { resolve, reject }
        // Queued buffers are only references to the one block.
        for (const piece of pieces) socket.write(piece)
      }),
  }
}

/** The same requests through Node's own client, for `sendAll`. It waits for `drain`, as `pipe` does. */
export const httpClient = {
  open(port) {
    const agent = new Agent({ keepAlive: true })
    const send = async ([, ...body]) => {
      const length = body.reduce((sum, piece) => sum + piece.length, 0)
      const headers = { 'Content-Type': MULTIPART, 'Content-Length': length }
      const req = request({ host: '127.0.0.1', port, method: 'POST', headers, agent })
      const [[res]] = await Promise.all([once(req, 'response'), pipeline(inChunks(body), req)])
      return res.resume().statusCode
    }
    return { socket: agent, send }
  },
}

/** The size in which a file stream gives its bytes. */
function* inChunks(pieces, size = 65_536) {
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; at += size) yield piece.subarray(at, at + size)
  }
}

/** Sends all the requests over some connections, and gives the seconds that took. */
export async function sendAll(
  port,
  requests,
  connections,
  { open = openConnection, status = 204 } = {},
) {
  const opened = await Promise.all(Array.from({ length: connections }, () => open(port)))
  let next = 0
  const started = performance.now()
  await Promise.all(
    opened.map(async ({ socket, send }) => {
      while (next < requests.length) {
        const answered = await send(requests[next++])
        if (answered !== status) throw new Error(`A request was answered ${answered}`)
      }
      socket.destroy()
    }),
  )
  return (performance.now() - started) / 1000
}
