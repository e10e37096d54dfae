import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { vi } from 'vitest'
import { temporaryDirectory } from '../support/endpoint.ts'
import { startProcess } from '../support/process.ts'
import { freePort } from './free-port.ts'

/** Runs a Redis until the test ends. It keeps its port and its data over `stop` and `start`. */
export async function startRedis(...options) {
  const port = String(await freePort())
  const args = ['--bind', '127.0.0.1', '--port', port, '--appendonly', 'yes', ...options]
  const settings = { ready: /Ready to accept connections/, cwd: temporaryDirectory() }
  let server
  const start = async () => (server = await startProcess('redis-server', args, settings))
  await start()
  const cli = async (...command) =>
    (await promisify(execFile)('redis-cli', ['-h', '127.0.0.1', '-p', port, ...command])).stdout

  return {
    url: `redis://127.0.0.1:${port}`,
    address: { host: '127.0.0.1', port: Number(port) },
    cli,
    start,
    stop: () => server.stop('SIGTERM'),
    freeze: () => process.kill(server.pid, 'SIGSTOP'),
    thaw: () => process.kill(server.pid, 'SIGCONT'),
    keys: async () => (await cli('--scan')).split('\n').filter(Boolean),
  }
}

/** Runs a cluster of three masters, which stop, start, freeze and thaw together. */
export async function startCluster() {
  const nodes = []
  while (nodes.length < 3) {
    nodes.push(
      await startRedis('--cluster-enabled', 'yes', '--cluster-port', String(await freePort())),
    )
  }
  const onAll = (method, ...args) => Promise.all(nodes.map((node) => node[method](...args)))
  const addresses = nodes.map(({ address }) => `${address.host}:${address.port}`)
  await nodes[0].cli('--cluster', 'create', ...addresses, '--cluster-yes')
  const isUp = async () =>
    (await onAll('cli', 'cluster', 'info')).every((text) => /state:ok/.test(text))
  await vi.waitUntil(isUp, { timeout: 60_000, interval: 200 })

  return {
    address: nodes[0].address,
    cli: (...command) => nodes[0].cli('-c', ...command),
    start: () => onAll('start'),
    stop: () => onAll('stop'),
    freeze: () => onAll('freeze'),
    thaw: () => onAll('thaw'),
    keys: async () => (await onAll('keys')).flat(),
  }
}
