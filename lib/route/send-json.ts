import type { ServerResponse } from 'node:http'
import type { HeaderList } from '../protocol/object/headers.js'
import { hasResponseBegun, pendingResponse } from '../request/response-state.js'
import { send, setHeaders } from '../response/send.js'

/** Answers 200 with JSON that no cache may keep. It leaves the app's own answer alone. */
export async function sendJson(
  res: ServerResponse,
  requestId: string,
  body: object,
  headers: HeaderList = [],
): Promise<void> {
  await pendingResponse(res)
  if (hasResponseBegun(res)) return
  const json = JSON.stringify(body)
  setHeaders(res, requestId, [...headers, ['Cache-Control', 'no-store']])
  send(res, 200, 'application/json', json)
}
