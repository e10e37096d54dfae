import { hashOf, makeFile, makeRequest, routeClient, sendAll, uploadRequest } from './client.ts'
import { bucket, digestOf } from './contenders.ts'
import { withContestants } from './contestant.ts'

export const ROUNDS = Number(process.env.ROUNDS ?? 5)

/** For work that is long, or whose figure is the peak of a new process. */
export const ONCE = { rounds: 1, warmUp: false }

/** After a peer's name: it is sent our signed fields too, which its own users would not send. */
export const OUR_FIELDS = ', our fields'

/** Measures each contender in turn, round after round. Gives each one's figures by round. */
export async function takeTurns(names, measure, { rounds = ROUNDS, warmUp = true } = {}) {
  const results = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = warmUp ? 0 : 1; round <= rounds; round++) {
    // The order turns and reverses, so that no one always follows the same neighbour's work.
    const order = names.map((_, index) => names[(index + (round >> 1)) % names.length])
    for (const name of round % 2 ? order : order.reverse()) {
      const figures = await measure(name)
      if (round > 0) results[name].push(figures)
    }
  }
  return results
}

export const rates = (size, count, seconds) => ({
  'MB/s': (size * count) / 1e6 / seconds,
  'req/s': count / seconds,
})

/** Uploads `count` files to each contender, and checks what it stored. */
export const race = ({
  names,
  size,
  filling,
  signed,
  count = 1,
  connections = 1,
  client,
  s3,
  ...turns
}) =>
  withContestants(async (start) => {
    const file = makeFile(size, filling)
    const keys = Array.from({ length: count }, (_, index) => `file-${index}`)
    const signedForms = keys.map((key) => makeRequest(key, file, { signed }))
    const plainForms = keys.map((key) => uploadRequest({}, key, file))
    const bodyMd5 = names.includes('bare hashing') && hashOf('md5', plainForms[0].slice(1))
    const servers = {}
    for (const name of names) {
      servers[name] = await start(name.replace(OUR_FIELDS, ''), { s3: s3?.settings })
    }

    function send(name) {
      const { port } = servers[name]
      if (name === 'ours, route') {
        return sendAll(port, Array(count).fill(file), connections, routeClient)
      }
      const isSigned = name.startsWith('ours') || name.endsWith(OUR_FIELDS)
      return sendAll(port, isSigned ? signedForms : plainForms, connections, client)
    }

    async function measure(name) {
      const server = servers[name]
      // Watching the event loop wakes it every millisecond, so only a crowd of large files does.
      const watched = connections === count && count > 1
      if (watched) await server.ask('watchDelay')
      const seconds = await send(name)
      const delay = watched ? await server.ask('delay') : undefined
      const memory = await server.ask('peakMemory')
      await verify(server, keys, name === 'bare hashing' ? bodyMd5 : file.digest, s3)
      return { ...rates(size, count, seconds), MB: memory, ms: delay?.p99 }
    }
    return takeTurns(names, measure, turns)
  })

/** Checks what a server has stored, and removes it. */
export async function verify(server, keys, expected, s3) {
  const digests = s3
    ? await takeObjects(s3.client, [...keys])
    : ((await server.ask('digests', keys)) ?? (await server.takeFiles()))
  if (digests.length !== keys.length || digests.some((digest) => digest !== expected)) {
    throw new Error(`${server.name} did not store the right bytes`)
  }
}

async function takeObjects(client, keys) {
  const digests = []
  const take = async () => {
    for (let Key = keys.pop(); Key; Key = keys.pop()) {
      digests.push(await digestOf((await client.getObject({ Bucket: bucket, Key })).Body))
      await client.deleteObject({ Bucket: bucket, Key })
    }
  }
  await Promise.all(Array.from({ length: 8 }, take))
  return digests
}
