// Assumes: Express puts the response in `req.res`, and Node's HTTP/1 server in `socket._httpMessage`.
// Otherwise: none is found, and the caller goes by the connection.

import type { IncomingMessage, ServerResponse } from 'node:http'

/** For a multer storage engine, which is given no response. */
export function findResponse(
  req: IncomingMessage & { res?: ServerResponse },
): ServerResponse | undefined {
  if (req.res) return req.res
  const { _httpMessage: res } = req.socket as { _httpMessage?: ServerResponse | null }
  return res?.req === req ? res : undefined
}
