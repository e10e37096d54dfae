import { createHash } from 'node:crypto'
import { addAbortSignal, Readable } from 'node:stream'
import type { ObjectInfo } from '../protocol/object/object.js'

/**
 * Hands each chunk of `body` to `take`, and settles when the body has ended or failed.
 * It is `for await` without the promise and the copy for each chunk.
 */
export function consume(body: Readable, take: (chunk: Buffer) => void): Promise<void> {
  return new Promise((resolve, reject) => {
    const onClose = (): void => {
      if (!body.readableEnded) reject(body.errored ?? new Error('The body closed before its end'))
    }
    body.on('error', reject).on('close', onClose).on('end', resolve).on('data', take)
    if (body.destroyed) onClose()
  })
}

/**
 * Whether `stored` holds the bytes that were sent. The ETag of a multipart or encrypted object is
 * no MD5, so then `open` is asked for its body. It gives none if the object has gone or changed.
 */
export async function hasSameBytes(
  stored: ObjectInfo,
  { size, md5 }: Pick<ObjectInfo, 'size' | 'md5'>,
  open: () => Promise<{ body: Readable } | undefined>,
  signal: AbortSignal,
): Promise<boolean> {
  if (stored.size !== size || md5 === undefined) return false
  if (stored.md5 !== undefined) return stored.md5 === md5
  if (stored.etag === md5) return true

  const found = await open()
  if (!found) return false
  const hash = createHash('md5')
  for await (const chunk of addAbortSignal(signal, found.body)) hash.update(chunk as Buffer)
  return hash.digest('hex') === md5
}

/** Unlike `Readable.from`, it closes `source` at once, even before a read or in the middle of one. */
export function toReadable(
  chunks: AsyncIterable<Buffer>,
  source: { destroy(): unknown },
  readAhead = 0,
): Readable {
  const iterator = chunks[Symbol.asyncIterator]()
  return new Readable({
    // By default, a stalled reader holds no chunk that it has not asked for.
    highWaterMark: readAhead,
    read() {
      iterator
        .next()
        .then((next) => this.push(next.done ? null : next.value))
        .catch((error: unknown) => this.destroy(error as Error))
    },
    destroy(error, done) {
      source.destroy()
      done(error)
    },
  })
}
