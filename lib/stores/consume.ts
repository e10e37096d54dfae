import type { Readable } from 'node:stream'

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
