import { execFile } from 'node:child_process'
import { randomInt, randomUUID } from 'node:crypto'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

/** Each server takes some of these, counted from its first port. */
const OFFSETS = [0, 1, 2, 3, 10_000, 10_001, 10_002, 10_003]

function isFree(port) {
  return new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(false))
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)))
  })
}

/** They stay below those that Linux hands to outgoing connections meanwhile. */
async function freePorts() {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(12_000, 22_000)
    const free = await Promise.all(OFFSETS.map((offset) => isFree(port + offset)))
    if (free.every(Boolean)) return port
  }
  throw new Error('Found no free ports for an S3 server')
}

/** Starts a throwaway server on loopback with one of the scripts beside this file. */
export async function startServer(name, ...args) {
  const script = fileURLToPath(new URL(name, import.meta.url))
  const env = { ...process.env, S3_SERVER_DIR: join(tmpdir(), `s3-post-s3-${randomUUID()}`) }
  const run = (action, ...more) =>
    promisify(execFile)('bash', [script, action, ...args, ...more], { env, maxBuffer: 1e8 })
  const { stdout } = await run('start', String(await freePorts()))
  const setting = (key) => new RegExp(`^export S3_${key}=(.+)$`, 'm').exec(stdout)[1]
  return {
    endpoint: setting('ENDPOINT'),
    region: setting('REGION'),
    credentials: {
      accessKeyId: setting('ACCESS_KEY_ID'),
      secretAccessKey: setting('SECRET_ACCESS_KEY'),
    },
    stop: async () => void (await run('stop')),
  }
}
