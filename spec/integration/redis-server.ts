import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { promisify } from 'node:util'
import { temporaryDirectory } from '../support/endpoint.ts'
import { startProcess } from '../support/process.ts'

/** Redis takes port 0 to mean no TCP at all, so it cannot pick its own. */
async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return String(port)
}

/** Runs a Redis until the test ends. It keeps its port and its data over `stop` and `start`. */
export async function startRedis() {
  const port = await freePort()
  const args = ['--bind', '127.0.0.1', '--port', port, '--appendonly', 'yes']
  const options = { ready: /Ready to accept connections/, cwd: temporaryDirectory() }
  let server
  const start = async () => (server = await startProcess('redis-server', args, options))
  await start()

  return {
    url: `redis://127.0.0.1:${port}`,
    start,
    stop: () => server.stop('SIGTERM'),
    freeze: () => process.kill(server.pid, 'SIGSTOP'),
    thaw: () => process.kill(server.pid, 'SIGCONT'),
    async keys() {
      const scan = ['-h', '127.0.0.1', '-p', port, '--scan']
      const { stdout } = await promisify(execFile)('redis-cli', scan)
      return stdout.split('\n').filter(Boolean)
    },
  }
}
