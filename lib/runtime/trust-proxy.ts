// Assumes: Express keeps its compiled `trust proxy` setting under the name `trust proxy fn`.
// Otherwise: no proxy is trusted, and URLs are made from the Host header.

import type { IncomingMessage } from 'node:http'

type AppWithSettings = { get?: (setting: string) => unknown } | undefined

/** Whether the app trusts the peer that sent this request to be its proxy. */
export function trustsProxy(req: IncomingMessage & { app?: AppWithSettings }): boolean {
  const trusts = req.app?.get?.('trust proxy fn') as
    ((address: string | undefined, hop: number) => boolean) | undefined
  return typeof trusts === 'function' && trusts(req.socket.remoteAddress, 0)
}
