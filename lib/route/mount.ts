import { createHmac } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { Credentials } from '../protocol/signing/signature.js'
import { ownUrl, pathOf } from '../request/address.js'

/** Which of the route's two POST endpoints a request is addressed to. */
export function endpointOf(req: IncomingMessage): 'form' | 'upload' | undefined {
  const path = pathOf(req.url)
  if (/^\/*$/.test(path)) return 'upload'
  return /^\/+form\/?$/.test(path) ? 'form' : undefined
}

/** The URL that the route is mounted on, with no trailing slash, as this server sees it. */
export function mountUrl(req: IncomingMessage): string {
  const url = endpointOf(req) === 'form' ? ownUrl(req).replace(/\/form$/, '') : ownUrl(req)
  return url.replace(/(?<!\/)\/+$/, '')
}

/** Credentials that hold for this mount path alone, so that its forms are good nowhere else. */
export function credentialsForMount(credentials: Credentials, req: IncomingMessage): Credentials {
  const { accessKeyId, sessionToken, expiration } = credentials
  const secretAccessKey = createHmac('sha256', credentials.secretAccessKey)
    .update(`x-upload-route\n${pathOf(mountUrl(req))}`)
    .digest('base64')
  return { accessKeyId, secretAccessKey, sessionToken, expiration }
}
