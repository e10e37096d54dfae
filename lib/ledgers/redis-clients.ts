import { isRecord } from '../options.js'

/** From `createClient()` of `redis`. */
interface NodeRedisClient {
  readonly isReady: boolean
  readonly options?: object
  sendCommand(args: string[], options?: object): Promise<unknown>
}

/** With version 4's `legacyMode`, the methods take callbacks, and `v4` has the usual ones. */
interface LegacyClient extends NodeRedisClient {
  readonly v4: Pick<NodeRedisClient, 'sendCommand'>
}

/** From `createCluster()` of `redis`. Its older releases have no `isReady`. */
interface NodeRedisCluster {
  readonly masters: unknown
  readonly isOpen: boolean
  readonly isReady?: boolean
  sendCommand(key: string, readOnly: boolean, args: string[], options?: object): Promise<unknown>
}

/** A `Redis` or a `Cluster` of `ioredis`. */
interface IoRedisClient {
  readonly status: string
  call(command: string, ...args: string[]): Promise<unknown>
}

export type RedisClient = NodeRedisClient | NodeRedisCluster | IoRedisClient

/** What the ledger needs, the same for each kind of client. */
interface Connection {
  /** Whether the client sends a command again by itself when the reply was lost. */
  readonly resends: boolean
  isDown(): boolean
  /** `key` is the one key among `args`. `options` are those of `redis`. */
  send(key: string, args: [command: string, ...rest: string[]], options?: object): Promise<unknown>
}

/** ioredis connects in the background, or on the first command, and nobody awaits that. */
const USABLE = ['ready', 'wait', 'connecting', 'connect']

export function toConnection(client: RedisClient): Connection {
  if (!isSupported(client)) {
    throw new TypeError(
      'redisLedger: the client must come from createClient() or createCluster() of "redis", or from "ioredis"',
    )
  }
  if ('call' in client) {
    return {
      resends: true,
      isDown: () => !USABLE.includes(client.status),
      // It finds the key, for routing and for `keyPrefix`, by the command's lower-case name.
      send: (_key, [command, ...rest]) => client.call(command.toLowerCase(), ...rest),
    }
  }
  if ('masters' in client) {
    return {
      resends: false,
      isDown: () => !(client.isReady ?? client.isOpen),
      send: (key, args, options) => client.sendCommand(key, false, args, options),
    }
  }
  const commands = isLegacy(client) ? client.v4 : client
  return {
    resends: false,
    isDown: () => !client.isReady,
    send: (_key, args, options) => commands.sendCommand(args, options),
  }
}

function isLegacy(client: NodeRedisClient): client is LegacyClient {
  return isRecord(client.options) && Boolean(client.options.legacyMode) && 'v4' in client
}

/** A sentinel client of `redis` is not, as its `sendCommand` takes other arguments. */
function isSupported(client: unknown): boolean {
  if (!isRecord(client) || 'getSentinelNode' in client || 'acquire' in client) return false
  if (typeof client.call === 'function') return typeof client.status === 'string'
  return 'masters' in client || typeof client.isReady === 'boolean'
}
