// One contender in a process of its own, driven by messages from contestant.ts.
import { createHook } from 'node:async_hooks'
import { readdirSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { contenders } from './contenders.ts'

const { name, ...settings } = JSON.parse(process.argv[2])
const { app, ...ownCommands } = await contenders[name](settings)
const delay = monitorEventLoopDelay({ resolution: 1 })

const timers = new Set()
if (globalThis.gc) {
  const init = (id, type) => type === 'Timeout' && timers.add(id)
  createHook({ init, destroy: (id) => timers.delete(id) }).enable()
}

/** On Linux, `maxRSS` starts from the size of the parent process. */
const peakKiB = () =>
  process.platform === 'linux'
    ? /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]
    : process.resourceUsage().maxRSS

let lastSocket

const commands = {
  megabytesRead: () => lastSocket.bytesRead / 1e6,
  digests: () => null,
  peakMemory: () => (peakKiB() * 1024) / 1e6,
  watchDelay: () => (delay.reset(), delay.enable()),
  delay: () => (delay.disable(), { p99: delay.percentile(99) / 1e6, longest: delay.max / 1e6 }),
  /** CPU time, and the bytes read and written in any way, which only Linux tells. */
  usage() {
    const { user, system } = process.cpuUsage()
    const [, read, written] = /rchar: (\d+)\nwchar: (\d+)/.exec(
      readFileSync('/proc/self/io', 'utf8'),
    )
    return { seconds: (user + system) / 1e6, bytes: Number(read) + Number(written) }
  },
  async resources() {
    // Outlasts the linger after a refusal, and Node's own one-second timer for the Date header.
    await sleep(1500)
    globalThis.gc()
    await sleep(100)
    globalThis.gc()
    const { heapUsed, arrayBuffers } = process.memoryUsage()
    return {
      descriptors: readdirSync('/dev/fd').length,
      timers: timers.size,
      heap: (heapUsed + arrayBuffers) / 1e6,
    }
  },
  ...ownCommands,
}

process.on('message', async ([command, argument]) =>
  process.send([await commands[command](argument)]),
)
process.on('disconnect', () => process.exit())
if (app) {
  const server = createServer({ requestTimeout: 0, keepAliveTimeout: 60_000 }, app)
  server.on('connection', (socket) => (lastSocket = socket))
  server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }, () =>
    process.send([server.address().port]),
  )
} else {
  process.send([])
}
