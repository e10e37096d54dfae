import type { IncomingMessage } from 'node:http'
import { isIPv6 } from 'node:net'
import { encodeUrl } from '../protocol/urls.js'
import { isRouteHandler } from '../runtime/route-handler.js'
import { trustsProxy } from '../runtime/trust-proxy.js'

/** What Express and Connect add to a request. */
interface RoutedRequest extends IncomingMessage {
  originalUrl?: string
  protocol?: string
}

/** The path of a request target, which may be a whole URL. */
export function pathOf(target = '/'): string {
  return /^(?:https?:\/\/[^/?#]*)?([^?#]*)/i.exec(target)?.[1] ?? ''
}

/** Whether the request is for exactly the path that a handler was mounted on. */
export function isAtMountPath(req: RoutedRequest, next: unknown): boolean {
  const bareServer = req.originalUrl === undefined
  return bareServer || /^\/?$/.test(pathOf(req.url)) || isRouteHandler(req, next)
}

/** The origin that the client addressed, through the proxies that Express trusts. */
export function ownOrigin(req: RoutedRequest): string {
  const secure = (req.protocol?.toLowerCase() ?? ('encrypted' in req.socket && 'https')) === 'https'
  const { headers } = req
  const named = [forwardedHost(req), headers[':authority']?.toString(), headers.host]
  const host = named.find(isHost) ?? localHost(req)
  const defaultPort = secure ? /:443$/ : /:80$/
  return `${secure ? 'https' : 'http'}://${host.toLowerCase().replace(defaultPort, '')}`
}

/** The request's URL with no query and no trailing slash. */
export function ownUrl(req: RoutedRequest): string {
  return ownOrigin(req) + encodeUrl(pathOf(req.originalUrl ?? req.url)).replace(/\/$/, '')
}

/** Express 4 has no property that keeps the port, so read the header itself. */
function forwardedHost(req: RoutedRequest): string | undefined {
  const forwarded = req.headers['x-forwarded-host']
  if (typeof forwarded !== 'string') return undefined
  return trustsProxy(req) ? forwarded.split(',', 1)[0]?.trim() : undefined
}

function isHost(host: string | undefined): host is string {
  return host !== undefined && /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?$/i.test(host)
}

function localHost({ socket }: IncomingMessage): string {
  const { localAddress = 'localhost', localPort = 80 } = socket
  return `${isIPv6(localAddress) ? `[${localAddress}]` : localAddress}:${localPort}`
}
