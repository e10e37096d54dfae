import { bucket, makeFile, makeRequest, routeClient, sendAll } from './client.ts'
import { md5Of, startContestant } from './contestant.ts'

export const ROUNDS = Number(process.env.ROUNDS ?? 7)

/** The order turns, so that no one always follows the same neighbour's work. */
export const inTurn = (list, round) => list.map((_, index) => list[(index + round) % list.length])

/**
 * Runs the same work on each contender in turn, round after round, after one round to warm up.
 * Gives each one's figures by round. With `fresh`, each round has a new process.
 */
export async function race({
  names,
  size,
  filling,
  signed,
  count = 1,
  connections = 1,
  client,
  s3,
  fresh,
  rounds = ROUNDS,
}) {
  const file = makeFile(size, filling)
  const keys = Array.from({ length: count }, (_, index) => `file-${index}`)
  const requests = keys.map((key) => makeRequest(key, file, { signed }))
  const results = Object.fromEntries(names.map((name) => [name, []]))
  const running = new Map()
  try {
    for (let round = fresh ? 1 : 0; round <= rounds; round++) {
      for (const name of inTurn(names, round)) {
        if (fresh) await running.get(name)?.stop()
        if (fresh || round === 0)
          running.set(name, await startContestant(name, { s3: s3?.settings }))
        const server = running.get(name)
        // Watching the event loop wakes it every millisecond, so only a crowd of large files does.
        const watched = connections === count && count > 1
        if (watched) await server.ask('watchDelay')
        const seconds = await (name === 'ours, route'
          ? sendAll(server.port, Array(count).fill(file), connections, routeClient)
          : sendAll(server.port, requests, connections, client))
        const delay = watched ? await server.ask('delay') : undefined
        const memory = await server.ask('peakMemory')
        await verify(server, { keys, file, requests, s3 })
        if (round === 0) continue
        results[name].push({
          'MB/s': (size * count) / 1e6 / seconds,
          'req/s': count / seconds,
          'µs each': (seconds / count) * 1e6,
          'MB resident': memory,
          'ms p99': delay,
        })
      }
    }
  } finally {
    for (const server of running.values()) await server.stop()
  }
  return results
}

async function verify(server, { keys, file, requests, s3 }) {
  const digests = s3
    ? await takeObjects(s3.client, keys)
    : ((await server.ask('digests', keys)) ?? (await server.takeFiles()))
  const expected = server.name === 'bare hashing' ? await md5Of(requests[0].slice(1)) : file.md5
  if (digests.length !== keys.length || digests.some((digest) => digest !== expected)) {
    throw new Error(`${server.name} did not store the right bytes`)
  }
}

async function takeObjects(client, keys) {
  const digests = []
  for (const Key of keys) {
    digests.push(await md5Of((await client.getObject({ Bucket: bucket, Key })).Body))
    await client.deleteObject({ Bucket: bucket, Key })
  }
  return digests
}
