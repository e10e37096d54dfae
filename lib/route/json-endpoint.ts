import type { IncomingMessage, ServerResponse } from 'node:http'
import { step } from '../middleware/step.js'
import { clientGone, S3Error } from '../protocol/errors.js'
import { parseHeaderValue } from '../protocol/header-value.js'
import type { HeaderList } from '../protocol/object/headers.js'
import { decodeText } from '../protocol/text.js'
import type { Middleware } from '../request/app-types.js'
import { BodyReader } from '../request/body-reader.js'
import { discardBodyAfterResponse } from '../request/discard-body.js'
import { checkOrigin } from '../request/origins.js'
import { hasResponseBegun, pendingResponse, watchResponse } from '../request/response-state.js'
import { requestIdOf, send, setHeaders } from '../response/send.js'
import { sendContinue } from '../runtime/send-continue.js'
import type { RouteSettings } from './options.js'

export const MAX_JSON_BYTES = 65_536
/** For the whole body, in milliseconds. */
const TIMEOUT = 10_000

type ParsedRequest = IncomingMessage & { body?: unknown; rawBody?: unknown }

/** Guards an endpoint that takes JSON, and reads that for `work`. */
export function jsonEndpoint(
  { trustedOrigins }: RouteSettings,
  work: (json: unknown, req: IncomingMessage, res: ServerResponse) => Promise<void>,
): Middleware {
  return step(async (req, res) => {
    watchResponse(res)
    discardBodyAfterResponse(req, res)
    checkOrigin(req, trustedOrigins)
    await work(await readJson(req, res), req, res)
  })
}

/** Answers with JSON that no cache may keep. It leaves the app's own answer alone. */
export async function sendJson(
  req: IncomingMessage,
  res: ServerResponse,
  status: number,
  body: object,
  headers: HeaderList = [],
): Promise<void> {
  await pendingResponse(res)
  if (hasResponseBegun(res)) return
  const json = JSON.stringify(body)
  setHeaders(res, requestIdOf(req, res), [...headers, ['Cache-Control', 'no-store']])
  send(res, status, 'application/json', json)
}

/** The request's JSON, whether or not a body parser has read it already. */
async function readJson(req: ParsedRequest, res: ServerResponse): Promise<unknown> {
  // No other site's page can send this type without a preflight.
  if (parseHeaderValue(req.headers['content-type'] ?? '').type !== 'application/json') {
    throw badRequest('Send JSON, with Content-Type: application/json.')
  }
  checkSize(Number(req.headers['content-length'] ?? 0))
  if (!req.readableDidRead && !req.readableEnded) return parse(await readBytes(req, res))

  const body = Buffer.isBuffer(req.rawBody) ? req.rawBody : req.body
  if (body === undefined) {
    throw new Error('Another middleware has read the request body. Put uploadRoute() before it.')
  }
  if (typeof body === 'string' || Buffer.isBuffer(body)) return parse(Buffer.from(body))
  checkSize(sizeOf(body))
  return body
}

export function badRequest(hint: string): S3Error {
  return new S3Error('InvalidRequest', { hint })
}

function readBytes(req: IncomingMessage, res: ServerResponse): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (res.destroyed) throw clientGone()
    const chunks: Buffer[] = []
    let size = 0
    const fail = (error: Error): void => {
      clearTimeout(timer)
      reader.pause()
      reader.stop()
      reject(error)
    }
    const reader = new BodyReader(req, TIMEOUT, {
      data(chunk) {
        checkSize((size += chunk.length))
        chunks.push(chunk)
      },
      end() {
        clearTimeout(timer)
        resolve(Buffer.concat(chunks))
      },
      fail,
    })
    const timer = setTimeout(() => fail(new S3Error('RequestTimeout')), TIMEOUT).unref()
    res.once('close', () => res.writableEnded || fail(clientGone()))
    sendContinue(req, res)
    reader.resume()
  })
}

function parse(bytes: Buffer): unknown {
  checkSize(bytes.length)
  try {
    return JSON.parse(decodeText(bytes)?.trimStart() ?? '')
  } catch {
    throw badRequest('The request is not JSON in UTF-8.')
  }
}

function sizeOf(parsed: unknown): number {
  try {
    return Buffer.byteLength(JSON.stringify(parsed))
  } catch {
    // Nested too deeply to write out.
    return Infinity
  }
}

function checkSize(size: number): void {
  if (size <= MAX_JSON_BYTES) return
  throw new S3Error('MaxMessageLengthExceeded', {
    hint: `The request may be at most ${MAX_JSON_BYTES} bytes.`,
  })
}
