import type { IncomingMessage, ServerResponse } from 'node:http'

const LINGER_TIME = 1000
const LINGER_BYTES = 32 * 1024 * 1024

/**
 * Deals with the rest of a body that was answered early. Closing at once would reset the
 * connection under a client that is still sending, and it would never read the answer; reading it
 * all could take hours. So a little is discarded, and a body that goes on loses its connection.
 */
export function lingerAfterResponse(req: IncomingMessage, res: ServerResponse): void {
  // Before Node's own listener, which would start to read without bound, or close at once.
  res.prependListener('finish', () => {
    if (req.complete) req.resume()
    else if (req.httpVersionMajor === 1 && !req.socket.destroyed) linger(req)
  })
}

function linger(req: IncomingMessage): void {
  const { socket } = req
  const closeWhenFlushed = socket.destroySoon.bind(socket)
  const timer = setTimeout(() => socket.destroy(), LINGER_TIME)
  const stopTimer = (): void => clearTimeout(timer)
  let closeWanted = false
  let discarded = 0

  // Node calls this next if either side said `Connection: close`.
  socket.destroySoon = () => (closeWanted = true)
  socket.once('close', stopTimer)
  req.once('end', () => {
    stopTimer()
    socket.off('close', stopTimer)
    Reflect.deleteProperty(socket, 'destroySoon')
    if (closeWanted) closeWhenFlushed()
  })
  // Multer leaves a listener that would drain the request whether it is paused or not.
  req.removeAllListeners('readable')
  req.on('data', (chunk: Buffer) => {
    if ((discarded += chunk.length) > LINGER_BYTES) req.pause()
  })
  req.read()
  process.nextTick(() => req.resume())
}
