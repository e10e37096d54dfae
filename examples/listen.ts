import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import type { AddressInfo } from 'node:net'

const HOST = '127.0.0.1'
const DEFAULT_PORT = 3000

/**
 * Serves an example on loopback, prints its address and gives it.
 * Without PORT it takes the default port, or any free one if that is busy.
 */
export async function listen(app: RequestListener): Promise<string> {
  const server = createServer(app)
  const { PORT } = process.env
  try {
    await once(server.listen(Number(PORT || DEFAULT_PORT), HOST), 'listening')
  } catch (error) {
    const busy = error instanceof Error && 'code' in error && error.code === 'EADDRINUSE'
    if (PORT || !busy) throw error
    await once(server.listen(0, HOST), 'listening')
  }
  const { port } = server.address() as AddressInfo
  const origin = `http://${HOST}:${port}`
  console.log(`Listening on ${origin}`)
  return origin
}
