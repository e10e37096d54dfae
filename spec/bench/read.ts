import { once } from 'node:events'
import { connect } from 'node:net'
import { makeFile, makeRequest, sendAll } from './client.ts'
import { digestOf, MiB } from './contenders.ts'
import { withContestants } from './contestant.ts'
import { ONCE, rates, takeTurns } from './race.ts'

const NAMES = ['ours, served', 'express.static']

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
  if ((await digestOf(body)) !== file.digest)
    throw new Error(`${name} did not send the right bytes`)
  const condition = status === 304 ? `If-None-Match: ${headers.get('etag')}\r\n` : ''
  return Buffer.from(`GET /${key} HTTP/1.1\r\nHost: 127.0.0.1\r\n${condition}\r\n`)
}

/** Uploads some objects, and starts `serveObjects` and `express.static` on those very files. */
async function startReaders(start, keys, file, settings) {
  // A third process takes the uploads, so that both readers start cold.
  const { port, directory: root } = await start('ours, disk')
  const uploads = keys.map((key) => makeRequest(key, file, { signed: { acl: 'public-read' } }))
  await sendAll(port, uploads, 1)
  const servers = {}
  for (const name of NAMES) servers[name] = await start(name, { root, ...settings })
  return servers
}

export const raceReads = ({ size, objects = 1, count = 1, connections = 1, status = 200 }) =>
  withContestants(async (start) => {
    const file = makeFile(size)
    const keys = Array.from({ length: objects }, (_, index) => `file-${index}`)
    const servers = await startReaders(start, keys, file)
    const requests = {}
    for (const name of NAMES) {
      const each = []
      for (const key of keys) each.push(await checkedRequest(servers[name], key, file, status))
      requests[name] = Array.from({ length: count }, (_, index) => each[index % objects])
    }
    return takeTurns(NAMES, async (name) => {
      const client = { open: openReader, status }
      return rates(
        size,
        count,
        await sendAll(servers[name].port, requests[name], connections, client),
      )
    })
  })

/** The heap and buffers that each server holds for a client that has stopped reading. */
export const stallReads = ({ size, connections }) =>
  withContestants(async (start) => {
    const file = makeFile(size)
    const servers = await startReaders(start, ['file'], file, { nodeFlags: ['--expose-gc'] })
    const measure = async (name) => {
      const server = servers[name]
      const request = await checkedRequest(server, 'file', file)
      const before = await server.ask('resources')
      const sockets = Array.from({ length: connections }, () => connect(server.port, '127.0.0.1'))
      for (const socket of sockets) socket.write(request)
      await Promise.all(sockets.map((socket) => once(socket, 'readable')))
      const after = await server.ask('resources')
      for (const socket of sockets) socket.destroy()
      return { MiB: ((after.heap - before.heap) * 1e6) / MiB / connections }
    }
    return takeTurns(NAMES, measure, ONCE)
  })
