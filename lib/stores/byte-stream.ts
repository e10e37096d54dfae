import { pipeline, Readable, Transform } from 'node:stream'
import { ReadableStream as WebStream } from 'node:stream/web'
import { isUint8Array } from 'node:util/types'
import { isRecord } from '../options.js'

/** Text, bytes, or a Node or web stream of either. */
export type PutBody =
  string | Uint8Array | AsyncIterable<string | Uint8Array> | ReadableStream<string | Uint8Array>

const SLICE_BYTES = 256 * 1024

/** Any body as a stream of Buffers. Destroying the result closes the body. */
export function toByteStream(owner: string, body: PutBody): Readable {
  const bytes = new Transform({
    writableObjectMode: true,
    writableHighWaterMark: 1,
    transform(chunk: unknown, _encoding, done) {
      // A copy, since a store may hold a chunk after its maker has filled the buffer again.
      if (isUint8Array(chunk)) done(null, Buffer.from(chunk))
      else if (typeof chunk === 'string') done(null, Buffer.from(chunk, encodingOf(body)))
      else done(new TypeError(`${owner}: the stream must give strings or bytes`))
    },
  })
  // Whoever reads the result hears of a failure from it.
  return pipeline(toSource(owner, body), bytes, () => undefined).on('error', () => undefined)
}

function toSource(owner: string, body: unknown): Readable {
  if (typeof body === 'string') return toSource(owner, Buffer.from(body))
  if (isUint8Array(body)) return Readable.from(slices(body))
  if (body instanceof Readable) {
    // Read again, it would look like an empty file and replace the object with that.
    if (body.readableEnded) throw new TypeError(`${owner}: the stream has been read already`)
    return body
  }
  if (body instanceof WebStream) {
    return Readable.fromWeb(body, { objectMode: true, highWaterMark: 1 })
  }
  if (isRecord(body) && Symbol.asyncIterator in body) {
    return Readable.from(body as AsyncIterable<unknown>, { highWaterMark: 1 })
  }
  throw new TypeError(`${owner}: the body must be a string, bytes or a stream`)
}

/** A stream that decodes its bytes, as Latin-1 or hex for example, gives them back unchanged. */
function encodingOf(body: PutBody): BufferEncoding {
  return (body instanceof Readable ? body.readableEncoding : undefined) ?? 'utf8'
}

function* slices(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) yield bytes.subarray(at, at + SLICE_BYTES)
}
