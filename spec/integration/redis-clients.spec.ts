import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { Cluster, Redis } from 'ioredis'
import { createClient, createCluster } from 'redis'
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { redisLedger } from '../../lib/ledgers/redis.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { startCluster, startRedis } from './redis-server.ts'
import { installSystemPackages } from './system-packages.ts'

const PATIENT = { timeout: 60_000, interval: 200 }
const PREFIX = 'express-s3-post:used:'
const later = () => new Date(Date.now() + 600_000)

beforeAll(() => installSystemPackages('redis-server'))

async function connected(client) {
  onTestFinished(() => void client.destroy())
  await client.on('error', () => {}).connect()
  return client
}

/** ioredis connects in the background. */
function connecting(client) {
  onTestFinished(() => client.disconnect())
  return client.on('error', () => {})
}

// ioredis is told to give up on a command soon, which by default takes it ten seconds.
const impatient = { keyPrefix: 'app:', maxRetriesPerRequest: 1, retryStrategy: () => 50 }

describe.each([
  ['a redis client', startRedis, '', (socket) => connected(createClient({ socket }))],
  [
    'a redis cluster',
    startCluster,
    '',
    (socket) => connected(createCluster({ rootNodes: [{ socket }] })),
  ],
  [
    'an ioredis client',
    startRedis,
    'app:',
    (address) => connecting(new Redis({ ...address, ...impatient })),
  ],
  [
    'an ioredis cluster',
    startCluster,
    'app:',
    async (address) => {
      const cluster = connecting(new Cluster([address], { keyPrefix: 'app:' }))
      await cluster.ping()
      return cluster
    },
  ],
])('redisLedger with %s', (_, start, keyPrefix, open) => {
  test('gives each claim to one caller, under the usual key', async () => {
    const redis = await start()
    const ledgers = [redisLedger(await open(redis.address)), redisLedger(await open(redis.address))]
    const ids = Array.from({ length: 12 }, (_, index) => `form-${index}`)
    for (const id of ids) {
      const won = await Promise.all([...ledgers, ...ledgers].map((one) => one.claim(id, later())))
      expect(won.filter(Boolean)).toHaveLength(1)
    }
    const keys = ids.map((id) => keyPrefix + PREFIX + id)
    expect((await redis.keys()).sort()).toEqual(keys.toSorted())
    expect(Number(await redis.cli('pttl', keys[0]))).toBeGreaterThan(500_000)
    for (const id of ids) await ledgers[0].release(id)
    expect(await redis.keys()).toEqual([])

    const app = await endpoint({ singleUse: ledgers[0] })
    const fields = sign({ conditions: [['content-length-range', 1, 5]] })
    const statuses = []
    for (const text of ['too long', 'ok', 'ok'])
      statuses.push((await app.post(fields, text)).status)
    expect(statuses).toEqual([400, 204, 403])
  })

  test.each([
    ['down', 'stop', 'start'],
    ['frozen', 'freeze', 'thaw'],
  ])('answers 503 while Redis is %s, and uses up no form', async (_, fail, recover) => {
    const redis = await start()
    const ledger = redisLedger(await open(redis.address))
    const app = await endpoint({ singleUse: ledger })
    for (const id of ['used', 'failed']) expect(await ledger.claim(id, later())).toBe(true)
    const fields = sign()

    await redis[fail]()
    const [answer] = await Promise.all([
      app.post(fields),
      expect(ledger.release('failed')).rejects.toThrow(),
    ])
    expect([answer.status, await app.head()]).toEqual([503, undefined])
    await redis[recover]()

    await expect.poll(redis.keys, PATIENT).toEqual([`${keyPrefix}${PREFIX}used`])
    await vi.waitFor(async () => expect((await app.post(fields)).status).toBe(204), PATIENT)
    await vi.waitFor(async () => expect(await ledger.claim('used', later())).toBe(false), PATIENT)
  })
})

describe('when ioredis sends a command again after a lost reply', () => {
  /** `loseReply(meanwhile)` cuts the connection at the next reply, once `meanwhile` has run. */
  async function throughProxy() {
    const redis = await startRedis()
    let beforeCut
    const proxy = createServer((client) => {
      const server = connect(redis.address)
      for (const side of [client, server]) side.on('error', () => {})
      client.pipe(server).on('data', async (reply) => {
        if (!beforeCut) return client.write(reply)
        const meanwhile = beforeCut
        beforeCut = undefined
        await meanwhile()
        client.destroy()
      })
    })
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void proxy.close())
    const client = connecting(new Redis(proxy.address().port, '127.0.0.1'))
    await client.ping()
    return { redis, ledger: redisLedger(client), loseReply: (work) => (beforeCut = work) }
  }

  test('a claim is not refused by its own first try', async () => {
    const { ledger, loseReply } = await throughProxy()
    loseReply(() => {})
    expect([await ledger.claim('id', later()), await ledger.claim('id', later())]).toEqual([
      true,
      false,
    ])
  })

  test("a release does not free another process's claim", async () => {
    const { redis, ledger, loseReply } = await throughProxy()
    const other = redisLedger(await connected(createClient({ socket: redis.address })))
    await ledger.claim('id', later())
    loseReply(async () => expect(await other.claim('id', later())).toBe(true))
    await ledger.release('id')
    expect(await redis.keys()).toEqual([`${PREFIX}id`])
  })
})

test('an ioredis client with lazyConnect connects on the first claim', async () => {
  const { address } = await startRedis()
  const ledger = redisLedger(connecting(new Redis({ ...address, lazyConnect: true })))
  expect(await ledger.claim('id', later())).toBe(true)
})
