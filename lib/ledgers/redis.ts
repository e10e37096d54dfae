import { randomUUID } from 'node:crypto'
import type { Ledger } from './ledger.js'
import { toConnection, type RedisClient } from './redis-clients.js'
import { RetryQueue } from './retry-queue.js'

interface Claim {
  readonly key: string
  /** Random. It is the key's value, so a late delete cannot free someone else's claim. */
  readonly owner: string
  readonly expires: number
}

const PREFIX = 'express-s3-post:used:'
const COMMAND_TIMEOUT = 2000
const DELETE_IF_OWNED =
  "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end"
/** Lets a command queue during an outage, however long: the form is free once Redis is back. */
const NO_TIMEOUT = { timeout: undefined }
/** Only uploads in progress are released, so older claims need not be remembered. */
const REMEMBERED_CLAIMS = 10_000

/** A ledger that several processes share. `client` is a client or cluster of `redis` or `ioredis`. */
export function redisLedger(client: RedisClient): Ledger {
  const redis = toConnection(client)
  const recent = new Map<string, Claim>()
  const retries = new RetryQueue()

  const deleteIfOwned = async ({ key, owner }: Claim): Promise<unknown> =>
    redis.send(key, ['EVAL', DELETE_IF_OWNED, '1', key, owner], NO_TIMEOUT)

  /** ioredis and clusters give up on a command during an outage, so it is sent again here. */
  function free(claim: Claim, firstTry = deleteIfOwned(claim)): Promise<unknown> {
    firstTry.catch(() => retries.add(() => retry(claim), claim.expires))
    return firstTry
  }

  async function retry(claim: Claim): Promise<void> {
    checkConnected()
    await withTimeout(deleteIfOwned(claim))
  }

  function checkConnected(): void {
    // The client would queue the command until it reconnects, however long that takes.
    if (redis.isDown()) throw new Error('Redis is not connected')
  }

  async function take({ key, owner, expires }: Claim): Promise<boolean> {
    // A lifetime, not a date, so that Redis's clock does not matter.
    const lifetime = String(Math.max(1, expires - Date.now() + 1))
    const reply = await redis.send(key, ['SET', key, owner, 'NX', 'PX', lifetime])
    // A client can be told to give its replies as bytes.
    if ((Buffer.isBuffer(reply) ? reply.toString() : reply) === 'OK') return true
    if (reply !== null)
      throw new Error('redisLedger: the client gave neither "OK" nor null for SET')
    // A command that was sent twice is refused by its own first try.
    return redis.resends && (await redis.send(key, ['GET', key])) === owner
  }

  function remember(claim: Claim): void {
    recent.set(claim.key, claim)
    const [oldest] = recent.keys()
    if (oldest !== undefined && recent.size > REMEMBERED_CLAIMS) recent.delete(oldest)
  }

  return {
    async claim(id, expires) {
      checkConnected()
      const claim = { key: PREFIX + id, owner: randomUUID(), expires: expires.getTime() }
      const taking = take(claim)
      try {
        const taken = await withTimeout(taking)
        if (taken) remember(claim)
        return taken
      } catch (error) {
        // The claim may yet land. On one connection the delete follows it; in a cluster it may not.
        void free(claim)
        taking.then((taken) => taken && free(claim)).catch(() => undefined)
        throw error
      }
    },
    async release(id) {
      const key = PREFIX + id
      const claim = recent.get(key)
      recent.delete(key)
      const deleting =
        claim && redis.resends ? deleteIfOwned(claim) : redis.send(key, ['DEL', key], NO_TIMEOUT)
      await withTimeout(claim ? free(claim, deleting) : deleting)
    },
  }
}

/** The client's own timeout covers only the wait to be sent, not the wait for the reply. */
function withTimeout<Reply>(reply: Promise<Reply>): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('Redis did not answer')), COMMAND_TIMEOUT)
    void reply.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
