// Assumes: `res._sent100` says whether Node has sent `100 Continue`.
// Otherwise: none is sent here, and a client that waits for one goes on after its own timeout.

import type { IncomingMessage, ServerResponse } from 'node:http'

/** Node sends `100 Continue` itself, unless the app listens for `checkContinue`. */
export function sendContinue(
  req: IncomingMessage,
  res: ServerResponse & { _sent100?: boolean },
): void {
  const waiting = req.httpVersion === '1.1' && req.headers.expect?.toLowerCase() === '100-continue'
  if (waiting && res._sent100 === false) res.writeContinue()
}
