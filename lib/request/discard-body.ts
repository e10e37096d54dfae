import type { IncomingMessage, ServerResponse } from 'node:http'
import { delayClose } from '../runtime/delay-close.js'
import { stopMulterDraining } from '../runtime/multer-pipe.js'

const MAX_DISCARD_TIME = 1000
const MAX_DISCARD_BYTES = 32 * 1024 * 1024

/**
 * Deals with the rest of a body that was answered early. Closing at once would reset the
 * connection under a client that is still sending, and it would never read the answer; reading it
 * all could take hours. So a little is discarded, and a body that goes on loses its connection.
 */
export function discardBodyAfterResponse(req: IncomingMessage, res: ServerResponse): void {
  // Before Node's own listener, which would start to read without bound, or close at once.
  res.prependListener('finish', () => {
    if (req.complete) req.resume()
    else if (req.httpVersionMajor === 1 && !req.socket.destroyed) discard(req)
  })
}

function discard(req: IncomingMessage): void {
  const { socket } = req
  const allowClose = delayClose(socket)
  const timer = setTimeout(() => socket.destroy(), MAX_DISCARD_TIME)
  const stopTimer = (): void => clearTimeout(timer)
  let discarded = 0

  socket.once('close', stopTimer)
  req.once('end', () => {
    stopTimer()
    socket.off('close', stopTimer)
    allowClose()
  })
  stopMulterDraining(req)
  req.on('data', (chunk: Buffer) => {
    if ((discarded += chunk.length) > MAX_DISCARD_BYTES) req.pause()
  })
  req.read()
  process.nextTick(() => req.resume())
}
