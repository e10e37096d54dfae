import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Cluster, Redis } from 'ioredis'
import { createClient, createCluster, RESP_TYPES } from 'redis'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { redisLedger } from '../../lib/ledgers/redis.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { newProject } from '../support/installing.ts'
import { startCluster, startRedis } from './redis-server.ts'
import { installSystemPackages } from './system-packages.ts'

const PATIENT = { timeout: 60_000, interval: 200 }
const PREFIX = 'express-s3-post:used:'
const later = () => new Date(Date.now() + 600_000)

beforeAll(() => installSystemPackages('redis-server'))

async function connected(client) {
  // Version 4 has no `destroy`.
  onTestFinished(() => (client.destroy ? client.destroy() : client.disconnect()))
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

describe('other releases and settings of the clients', () => {
  const RELEASES = { oldest: 'redis@4.6.0', four: 'redis@4', five: 'redis@5', io: 'ioredis@5' }
  let parent, load

  beforeAll(async () => {
    parent = mkdtempSync(join(tmpdir(), 's3-post-'))
    const aliases = Object.entries(RELEASES).map(([name, release]) => `${name}@npm:${release}`)
    const project = await newProject(parent, '--legacy-peer-deps', ...aliases)
    load = createRequire(join(project, 'app.js'))
  })

  afterAll(() => rmSync(parent, { recursive: true, force: true }))

  const from = (release, options) => (socket) =>
    connected(load(release).createClient({ socket, ...options }))
  const current = (options) => (socket) => connected(createClient({ socket, ...options }))
  const typeMapping = { [RESP_TYPES.SIMPLE_STRING]: Buffer, [RESP_TYPES.BLOB_STRING]: Buffer }

  test.each([
    ['redis 4.6.0', from('oldest')],
    ['redis 4.6.0 with legacyMode', from('oldest', { legacyMode: true })],
    ['redis 4', from('four')],
    ['redis 4 with legacyMode', from('four', { legacyMode: true })],
    ['redis 5', from('five')],
    ['redis 5 with RESP 3', from('five', { RESP: 3 })],
    ['redis 6 with replies as bytes', current({ commandOptions: { typeMapping } })],
    // With the prefix, the forms that were used under earlier releases would work again.
    ['redis 6 with keyPrefix', current({ keyPrefix: 'app:' })],
    ['ioredis 5', (address) => connecting(new (load('io').Redis)(address))],
  ])('%s gives a claim once, under the usual key', async (_, open) => {
    const redis = await startRedis()
    const ledger = redisLedger(await open(redis.address))
    expect({
      first: await ledger.claim('id', later()),
      second: await ledger.claim('id', later()),
      keys: await redis.keys(),
      released: await ledger.release('id').then(() => ledger.claim('id', later())),
    }).toEqual({ first: true, second: false, keys: [`${PREFIX}id`], released: true })
  })

  test('a client that takes only callbacks is refused', async () => {
    const { address } = await startRedis()
    for (const client of [await from('five')(address), await current()(address)]) {
      expect(() => redisLedger(client.legacy())).toThrow(/^redisLedger: the client must/)
    }
  })

  test('a claim that is only queued in a transaction is a 503', async () => {
    const client = await current()((await startRedis()).address)
    const app = await endpoint({ singleUse: redisLedger(client) })
    await client.sendCommand(['MULTI'])
    const { status } = await app.post(sign())
    expect({ status, stored: await app.head() }).toEqual({ status: 503, stored: undefined })
  })

  test('a cluster of redis 4 gives a claim once, and none with legacyMode', async () => {
    const rootNodes = [{ socket: (await startCluster()).address }]
    const open = async (defaults) =>
      redisLedger(await connected(load('four').createCluster({ rootNodes, defaults })))
    const ledger = await open({})
    expect(await ledger.claim('id', later())).toBe(true)
    expect(await ledger.claim('id', later())).toBe(false)
    const legacy = open({ legacyMode: true }).then((other) => other.claim('id', later()))
    await expect(legacy).rejects.toThrow()
  })
})
