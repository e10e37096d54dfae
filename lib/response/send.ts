import { randomBytes } from 'node:crypto'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { HeaderList } from '../protocol/object/headers.js'
import { findState, newRequestId } from '../request/upload-state.js'

/** S3's `HostId`. Here it tells one process from another. */
export const HOST_ID = randomBytes(24).toString('base64')

/** Uppy wants exactly this, with no charset; the document declares its own. */
export const XML_TYPE = 'application/xml'

export function requestIdOf(req: IncomingMessage, res: ServerResponse): string {
  const id = findState(req)?.requestId ?? res.getHeader('x-amz-request-id')
  return typeof id === 'string' ? id : newRequestId()
}

export function setHeaders(res: ServerResponse, requestId: string, headers: HeaderList): void {
  res.setHeader('x-amz-request-id', requestId)
  res.setHeader('x-amz-id-2', HOST_ID)
  for (const [name, value] of headers) if (value !== undefined) res.setHeader(name, value)
}

export function send(res: ServerResponse, status: number, type: string, text: string): void {
  res.statusCode = status
  res.setHeader('Content-Type', type)
  res.setHeader('Content-Length', Buffer.byteLength(text))
  res.end(text)
}
