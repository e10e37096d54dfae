import type { IncomingMessage } from 'node:http'
import { deriveSecret, type Credentials } from '../protocol/signing/signature.js'
import { ownUrl, pathOf } from '../request/address.js'

/** What a route signs. Each kind has its own key, so none passes for another. */
export type Signed = 'form' | 'part' | 'ticket'

/** What follows the mount path: `'form'`, say, or `''`. Undefined if it is no endpoint's spelling. */
export function endpointOf(req: IncomingMessage & { originalUrl?: string }): string | undefined {
  // A router drops a slash after a mount path, but the app's guard on the endpoint would not match.
  if (pathOf(req.originalUrl ?? req.url).includes('//')) return undefined
  return /^\/?([a-z]*)\/?$/.exec(pathOf(req.url))?.[1]
}

/** The URL that the route is mounted on, with no trailing slash, as this server sees it. */
export function mountUrl(req: IncomingMessage): string {
  const [url, endpoint] = [ownUrl(req), endpointOf(req)]
  return endpoint && url.endsWith(`/${endpoint}`) ? url.slice(0, -endpoint.length - 1) : url
}

/** Credentials that hold for this mount path alone, so that what they sign is good nowhere else. */
export function credentialsForMount(
  { accessKeyId, secretAccessKey, sessionToken, expiration }: Credentials,
  signed: Signed,
  mount: string,
): Credentials {
  const secret = deriveSecret(secretAccessKey, `route ${signed} ${pathOf(mount)}`)
  return { accessKeyId, secretAccessKey: secret, sessionToken, expiration }
}
