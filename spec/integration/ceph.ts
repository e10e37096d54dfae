import { execFile } from 'node:child_process'
import { randomInt, randomUUID } from 'node:crypto'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { installSystemPackages } from './system-packages.ts'

const script = fileURLToPath(new URL('s3-server', import.meta.url))

function isFree(port) {
  return new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(false))
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)))
  })
}

/** Two ports in a row, below those that Linux hands to outgoing connections meanwhile. */
async function freePorts() {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(20_000, 32_000)
    if ((await isFree(port)) && (await isFree(port + 1))) return port
  }
  throw new Error('Found no free ports for Ceph')
}

/** Starts a throwaway Ceph on loopback, and installs it first if need be. */
export async function startCeph() {
  installSystemPackages('radosgw', 'ceph-mon', 'ceph-osd', 'curl')
  const env = { ...process.env, S3_SERVER_DIR: join(tmpdir(), `s3-post-ceph-${randomUUID()}`) }
  const run = (...args) => promisify(execFile)('bash', [script, ...args], { env })
  const { stdout } = await run('start', String(await freePorts()))
  const setting = (name) => new RegExp(`^export S3_${name}=(.+)$`, 'm').exec(stdout)[1]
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
