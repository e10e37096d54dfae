// One contender in a process of its own, driven by messages from contestant.js.
import { readdirSync } from 'node:fs'
import { createServer } from 'node:http'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { contenders } from './contenders.js'

const { name, ...settings } = JSON.parse(process.argv[2])
const { app, digests } = await contenders[name](settings)
const delay = monitorEventLoopDelay({ resolution: 1 })

const commands = {
  digests: (keys) => digests?.(keys) ?? null,
  peakMemory: () => (process.resourceUsage().maxRSS * 1024) / 1e6,
  watchDelay: () => (delay.reset(), delay.enable()),
  delay: () => (delay.disable(), delay.percentile(99) / 1e6),
  holdings() {
    globalThis.gc()
    globalThis.gc()
    const { heapUsed, arrayBuffers } = process.memoryUsage()
    const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length
    return {
      descriptors: readdirSync('/dev/fd').length,
      timers,
      heap: (heapUsed + arrayBuffers) / 1e6,
    }
  },
}

process.on('message', async ([command, argument]) =>
  process.send([await commands[command](argument)]),
)
process.on('disconnect', () => process.exit())
const server = createServer({ requestTimeout: 0, keepAliveTimeout: 60_000 }, app)
server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }, () =>
  process.send([server.address().port]),
)
