// Uploads in parts. Each server has its own client, in a process of its own.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileOf, makeBlocks, makeFile } from './client.ts'
import { PART_SIZE } from './contenders.ts'
import { withContestants } from './contestant.ts'
import { ONCE, rates, takeTurns, verify } from './race.ts'

const CLIENTS = { 'ours, parts': 'our client', tus: 'tus-js-client' }

/** Passes connections on, each at `bytesPerSecond` at most, and cuts them all once at `cutAt` bytes. */
async function startRelay(port, { bytesPerSecond = Infinity, cutAt = Infinity }) {
  const sockets = new Set()
  const cut = () => sockets.forEach((socket) => socket.destroy())
  let passed = 0

  async function* line(chunks) {
    let freeAt = 0
    for await (const chunk of chunks) {
      // A timer that fires late must not lower the rate.
      freeAt = Math.max(freeAt, performance.now() - 20) + (chunk.length / bytesPerSecond) * 1000
      if (freeAt > performance.now()) await sleep(freeAt - performance.now())
      passed += chunk.length
      if (passed >= cutAt) {
        cutAt = Infinity
        return cut()
      }
      yield chunk
    }
  }

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    sockets.add(near).add(far)
    // A side that fails ends the other.
    pipeline(near, line, far, near).catch(() => {})
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { port: server.address().port, passed: () => passed, stop: () => (server.close(), cut()) }
}

/** Starts a client with `file` on its disk. Gives a function that sends it and gives the seconds. */
async function startClient(start, name, file, { blocks = file.blocks, ...about } = {}) {
  const client = await start(name)
  const path = join(client.directory, 'file')
  await writeFile(path, blocks, { flush: true })
  return async (port) => {
    const url = `http://127.0.0.1:${port}/`
    const started = performance.now()
    await client.ask('send', { url, path, name: 'file', size: file.size, ...about })
    return (performance.now() - started) / 1000
  }
}

/** Races us and tus to the disk. With `line`, through a relay that has those settings. */
export const raceParts = ({ size, line, ...turns }) =>
  withContestants(async (start) => {
    const file = makeFile(size)
    const pairs = {}
    for (const [name, client] of Object.entries(CLIENTS)) {
      pairs[name] = { server: await start(name), send: await startClient(start, client, file) }
    }
    async function measure(name) {
      const { server, send } = pairs[name]
      const relay = line && (await startRelay(server.port, line))
      const seconds = await send((relay ?? server).port).finally(() => relay?.stop())
      await verify(server, ['file'], file.digest)
      return { ...rates(size, 1, seconds), MiB: relay && (relay.passed() - size) / 2 ** 20 }
    }
    return takeTurns(Object.keys(CLIENTS), measure, turns)
  })

/** The server's peak memory for one file, in MB. The client keeps only one part of it. */
export const partsMemory = (size) =>
  withContestants(async (start) => {
    const file = makeFile(size, Buffer.alloc(1))
    const server = await start('ours, parts')
    const send = await startClient(start, 'our client', file, { blocks: [Buffer.alloc(PART_SIZE)] })
    await send(server.port)
    const peak = await server.ask('peakMemory')
    await verify(server, ['file'], file.digest)
    return peak
  })

/** How long the server takes to complete each of these numbers of parts. */
export const raceCompletions = (counts, partSize) =>
  withContestants(async (start) => {
    const server = await start('ours, parts', { partSize })
    const uploads = {}
    for (const count of counts) {
      const file = makeFile(count * partSize)
      uploads[`${count} parts`] = { file, send: await startClient(start, 'our client', file) }
    }
    async function measure(name) {
      const { file, send } = uploads[name]
      const before = await server.ask('msCompleting')
      await send(server.port)
      const ms = (await server.ask('msCompleting')) - before
      await verify(server, ['file'], file.digest)
      return { ms }
    }
    return takeTurns(Object.keys(uploads), measure)
  })

/** A real clip, filled up to `size` with a box that players skip. */
function makeVideo(size) {
  const clip = readFileSync(new URL('../fixtures/files/clip.mp4', import.meta.url))
  const box = Buffer.from('????free')
  box.writeUInt32BE(size - clip.length)
  return fileOf([clip, box, ...makeBlocks(size - clip.length - box.length)])
}

/** What a video costs the app when it goes straight to the bucket, and when it is one request. */
export const raceDirect = (size, s3) =>
  withContestants(async (start) => {
    const ways = { direct: { directUploads: true }, 'one request': {} }
    const videos = []
    for (const file of [makeVideo(2 * PART_SIZE), makeVideo(size)]) {
      const about = { name: 'file.mp4', type: 'video/mp4' }
      videos.push({ file, send: await startClient(start, 'our client', file, about) })
    }
    async function measure(name) {
      const server = await start('ours, videos', { s3: s3.settings, rules: ways[name] })
      let before, after
      // The small one warms up.
      for (const { file, send } of videos) {
        before = await server.ask('usage')
        await send(server.port)
        after = await server.ask('usage')
        await verify(server, ['file.mp4'], file.digest, s3)
      }
      return { s: after.seconds - before.seconds, '%': ((after.bytes - before.bytes) / size) * 100 }
    }
    return takeTurns(Object.keys(ways), measure, ONCE)
  })
