import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createReadStream } from 'node:fs'
import { fileOf, makeBlocks, makeFile, makeRequest, openConnection, sendAll } from './client.ts'
import { digestOf } from './contenders.ts'
import { startContestant } from './contestant.ts'

/** 500 uploads of 5 MB at once. Each file is different, so that a mix-up would show. */
export async function crowd() {
  const shared = makeBlocks(5_000_000 - 16)
  const files = Array.from({ length: 500 }, () => fileOf([randomBytes(16), ...shared]))
  const server = await startContestant('ours, durable disk')
  try {
    const requests = files.map((file) => makeRequest(file.digest, file))
    const seconds = await sendAll(server.port, requests, requests.length)
    const peakMemory = await server.ask('peakMemory')
    let intact = 0
    for (const path of server.files()) {
      if (!path.includes('.s3-post') && path.endsWith(await digestOf(createReadStream(path))))
        intact++
    }
    return { intact, seconds, peakMemory }
  } finally {
    await server.stop()
  }
}

const small = makeFile(2000)
const larger = makeFile(100_000)

/** Each is [status, request]. With no status, the client leaves before the end. */
const kinds = [
  (key) => [204, makeRequest(key, small)],
  (key) => [204, makeRequest(key, larger)],
  (key) => [403, makeRequest(key, larger, { changes: { 'X-Amz-Signature': '0' } })],
  (key) => [403, makeRequest(key, small, { changes: { acl: 'public-read' } })],
  (key) => [400, makeRequest(key, small, { changes: { key: '../outside' } })],
  (key) => [400, makeRequest(key, small, { changes: { 'x-ignore-padding': 'x'.repeat(21_000) } })],
  (key) => [400, makeRequest(key, larger, { limit: 50_000 })],
  (key) => [400, makeRequest(key, small, { changes: { file: 'an earlier file' } })],
  (key) => [undefined, makeRequest(key, larger).slice(0, -1)],
  (key) => [undefined, [makeRequest(key, small)[0].subarray(0, 400)]],
]

async function mix(port, count) {
  let next = 0
  const client = async () => {
    let connection = await openConnection(port)
    while (next < count) {
      const [expected, request] = kinds[next % kinds.length](`file-${next++ % 97}`)
      if (expected) {
        const status = await connection.send(request)
        if (status !== expected) throw new Error(`Expected ${expected}, but got ${status}`)
      } else {
        connection.send(request).catch(() => {})
        await once(connection.socket.end(), 'close')
        connection = await openConnection(port)
      }
    }
    connection.socket.destroy()
  }
  await Promise.all(Array.from({ length: 16 }, client))
}

/** What the server holds before and after 20,000 good and bad requests, once it is warm. */
export async function soak() {
  const server = await startContestant('ours, disk', { nodeFlags: ['--expose-gc'] })
  try {
    await mix(server.port, 3000)
    const before = await server.ask('resources')
    await mix(server.port, 20_000)
    const after = await server.ask('resources')
    return {
      before,
      after,
      staged: server.files().filter((path) => path.includes('staging')).length,
    }
  } finally {
    await server.stop()
  }
}

/** How soon a bad form in front of 5 GB is answered, and how much of it the server then reads. */
export async function refusal() {
  const server = await startContestant('ours, disk')
  try {
    const request = makeRequest('a', makeFile(5e9), { changes: { 'X-Amz-Signature': '0' } })
    const { socket, send } = await openConnection(server.port)
    const closed = new Promise((resolve) => socket.on('close', resolve))
    const started = performance.now()
    const status = await send(request)
    const answeredMs = performance.now() - started
    await closed
    const closedMs = performance.now() - started
    return { status, answeredMs, closedMs, megabytesRead: await server.ask('megabytesRead') }
  } finally {
    await server.stop()
  }
}
