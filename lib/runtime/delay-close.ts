// Assumes: after a response with `Connection: close`, Node's server calls `socket.destroySoon`.
// Otherwise: the connection closes at once, and a client that is still sending may miss the answer.

import type { Socket } from 'node:net'

/** Puts off the server's closing of a connection until the returned function is called. */
export function delayClose(socket: Socket): () => void {
  if (typeof socket.destroySoon !== 'function' || Object.hasOwn(socket, 'destroySoon')) {
    return () => undefined
  }
  let closeWanted = false
  socket.destroySoon = () => (closeWanted = true)
  return () => {
    Reflect.deleteProperty(socket, 'destroySoon')
    if (closeWanted) socket.destroySoon()
  }
}
