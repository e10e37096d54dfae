// Assumes: on one of Node's own sockets, an empty write sends nothing but fails after a reset.
// Otherwise: a client that leaves while a hook runs is noticed once the hook has returned.

import type { IncomingMessage } from 'node:http'
import { Socket } from 'node:net'

/** Node does not watch a socket that it is not reading, so a reset would go unseen. */
export function probeSocket({ complete, httpVersionMajor, socket }: IncomingMessage): void {
  if (complete || httpVersionMajor !== 1 || !(socket instanceof Socket)) return
  // A write would also restart the server's own inactivity timer, where it has one.
  if (socket.writable && !socket.timeout) socket.write('')
}
