import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream/promises'
import { createForm } from 'express-s3-post'
import { aroundFile, MULTIPART } from '../support/multipart.ts'

export const MiB = 1024 * 1024
export const bucket = 'bench'
export const credentials = { accessKeyId: 'bench', secretAccessKey: 'bench-secret' }

/** A file made of one block, repeated, so that any size costs the client little. */
export function makeFile(size, filling) {
  const length = Math.min(size, MiB)
  const block = filling
    ? Buffer.alloc(length - (length % filling.length), filling)
    : randomBytes(length)
  const blocks = Array.from({ length: Math.ceil(size / block.length) }, (_, index) =>
    block.subarray(0, size - index * block.length),
  )
  const md5 = blocks.reduce((hash, piece) => hash.update(piece), createHash('md5')).digest('hex')
  return { size, blocks, md5 }
}

/** The buffers of one request, with a form signed for it alone. Every contender gets the same. */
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

function uploadRequest(fields, filename, file) {
  const { head, tail } = aroundFile(fields, { filename })
  const http = httpHead('/', MULTIPART['Content-Type'], head.length + file.size + tail.length)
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
      const headers = { ...MULTIPART, 'Content-Length': length }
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
