import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'

/** A TCP line to the server at `target`, which a test can cut, stall, slow down or close. */
export async function startRelay(target) {
  const sockets = new Set()
  let lineFreeAt = 0

  const server = createServer((client) => {
    const upstream = connect(new URL(relay.target).port, '127.0.0.1')
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket.setNoDelay())
      socket.on('error', () => other.destroy()).on('close', () => sockets.delete(socket))
    }
    upstream.pipe(client)
    client.on('end', () => upstream.end())
    client.on('data', (chunk) => {
      relay.bytes += chunk.length
      const fault = relay.faults[0]
      if (fault && relay.bytes >= fault.after) {
        relay.faults.shift()
        return fault.does === 'stall' ? void client.pause() : relay[fault.does]()
      }
      lineFreeAt = Math.max(lineFreeAt, Date.now()) + (1000 * chunk.length) / relay.bytesPerSecond
      client.pause()
      upstream.write(chunk, () => {
        const wait = lineFreeAt - Date.now()
        if (wait < 2) client.resume()
        else setTimeout(() => client.resume(), wait)
      })
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()

  const relay = {
    origin: `http://127.0.0.1:${port}`,
    target,
    /** From all clients so far. */
    bytes: 0,
    bytesPerSecond: Infinity,
    /** Each is `{ after, does }`: at that count of `bytes`, `'cut'`, `'refuse'` or `'stall'`. */
    faults: [],
    cut() {
      for (const socket of sockets) {
        if (socket.connecting || socket.writableEnded) socket.destroy()
        else socket.resetAndDestroy()
      }
    },
    refuse() {
      server.close()
      relay.cut()
    },
    accept: () => once(server.listen(port, '127.0.0.1'), 'listening'),
  }
  onTestFinished(relay.refuse)
  return relay
}
