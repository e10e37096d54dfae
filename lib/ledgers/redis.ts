import { randomUUID } from 'node:crypto'
import { isRecord } from '../options.js'
import type { Ledger } from './ledger.js'

/** The part of a client from the `redis` package that the ledger uses. */
interface RedisClient {
  readonly isReady: boolean
  sendCommand(args: string[], options?: object): Promise<unknown>
}

const PREFIX = 'express-s3-post:used:'
const COMMAND_TIMEOUT = 2000
const DELETE_IF_OWNED =
  "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end"

/** A ledger that several processes share. `client` comes from `createClient()` of `redis`. */
export function redisLedger(client: RedisClient): Ledger {
  const given: unknown = client
  if (!isRecord(given) || typeof given.isReady !== 'boolean' || isRouter(given)) {
    throw new TypeError('redisLedger: the client must come from createClient() of "redis"')
  }

  function checkConnected(): void {
    // The client would queue the command until it reconnects, however long that takes.
    if (!client.isReady) throw new Error('Redis is not connected')
  }

  // Left to queue during an outage, however long: the form is free again once Redis is back.
  const sendPatiently = (...args: string[]): Promise<unknown> =>
    client.sendCommand(args, { timeout: undefined })

  return {
    async claim(id, expires) {
      checkConnected()
      const owner = randomUUID()
      // A lifetime, not a date, so that Redis's clock does not matter.
      const lifetime = String(Math.max(1, expires.getTime() - Date.now() + 1))
      try {
        const reply = client.sendCommand(['SET', PREFIX + id, owner, 'NX', 'PX', lifetime])
        return (await withTimeout(reply)) !== null
      } catch (error) {
        // The claim may yet land. This follows it on the same connection and undoes it.
        sendPatiently('EVAL', DELETE_IF_OWNED, '1', PREFIX + id, owner).catch(() => undefined)
        throw error
      }
    },
    async release(id) {
      await withTimeout(sendPatiently('DEL', PREFIX + id))
    },
  }
}

/** A cluster or a sentinel, whose `sendCommand` takes other arguments. */
function isRouter(client: object): boolean {
  return 'masters' in client || 'getSentinelNode' in client || 'acquire' in client
}

/** The client's own timeout covers only the wait to be sent, not the wait for the reply. */
function withTimeout(reply: Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('Redis did not answer')), COMMAND_TIMEOUT)
    void reply.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
