import { once } from 'node:events'
import { connect } from 'node:net'
import { join } from 'node:path'
import { bucket, makeFile, makeRequest, MiB, sendAll } from './client.ts'
import { md5Of, startContestant } from './contestant.ts'
import { inTurn, ROUNDS } from './race.ts'

/** Opens a keep-alive connection that counts an answer's bytes without keeping them. */
async function openReader(port) {
  let waiting, status, left
  const callback = (length, bytes) => {
    if (left === undefined) {
      // On loopback, a head comes in one piece.
      const head = bytes.latin1Slice(0, bytes.indexOf('\r\n\r\n') + 4)
      status = Number(head.slice(9, 12))
      left = head.length + Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0)
    }
    left -= length
    if (left > 0) return
    left = undefined
    waiting.resolve(status)
  }
  const onread = { buffer: Buffer.alloc(MiB), callback }
  const socket = connect({ port, host: '127.0.0.1', noDelay: true, onread })
  await once(socket, 'connect')
  socket.on('close', () => waiting?.reject(new Error('The connection closed')))
  const send = (request) =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject }
      socket.write(request)
    })
  return { socket, send }
}

/** Checks the bytes that a server gives for a key, and makes the request that is then timed. */
async function checkedRequest({ name, port }, key, file, status) {
  const { body, headers } = await fetch(`http://127.0.0.1:${port}/${key}`)
  if ((await md5Of(body)) !== file.md5) throw new Error(`${name} did not send the right bytes`)
  const condition = status === 304 ? `If-None-Match: ${headers.get('etag')}\r\n` : ''
  return Buffer.from(`GET /${key} HTTP/1.1\r\nHost: 127.0.0.1\r\n${condition}\r\n`)
}

/** Uploads some objects, then races `serveObjects` and `express.static` on those very files. */
export async function raceReads({ size, objects = 1, count = 1, connections = 1, status = 200 }) {
  const file = makeFile(size)
  const keys = Array.from({ length: objects }, (_, index) => `file-${index}`)
  const servers = [await startContestant('ours, served')]
  try {
    const [{ port, directory }] = servers
    const uploads = keys.map((key) => makeRequest(key, file, { signed: { acl: 'public-read' } }))
    await sendAll(port, uploads, connections)
    servers.push(await startContestant('express.static', { root: join(directory, bucket) }))

    const requests = new Map()
    for (const server of servers) {
      const each = []
      for (const key of keys) each.push(await checkedRequest(server, key, file, status))
      requests.set(
        server,
        Array.from({ length: count }, (_, index) => each[index % objects]),
      )
    }
    const results = Object.fromEntries(servers.map(({ name }) => [name, []]))
    for (let round = 0; round <= ROUNDS; round++) {
      for (const server of inTurn(servers, round)) {
        const client = { open: openReader, status }
        const seconds = await sendAll(server.port, requests.get(server), connections, client)
        if (round === 0) continue
        results[server.name].push({
          'MB/s': (size * count) / 1e6 / seconds,
          'req/s': count / seconds,
        })
      }
    }
    return results
  } finally {
    for (const server of servers) await server.stop()
  }
}
