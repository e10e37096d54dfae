import type { Readable } from 'node:stream'
import { freeChunks } from '../../runtime/free-chunks.js'
import { consume } from '../bodies.js'
import { PartCutter } from './part-cutter.js'

/** Hands each full part to `send`, pausing `body` until that resolves. Gives the last part. */
export function cutIntoParts(
  body: Readable,
  send: (part: Buffer) => Promise<unknown>,
): Promise<Buffer> {
  const cutter = new PartCutter()
  // A queue, since a pipe from `body` to somewhere else can resume it.
  const chunks: Buffer[] = []
  let draining: Promise<void> | undefined

  async function drain(): Promise<void> {
    for (let chunk = chunks[0]; chunk; chunk = chunks[0]) {
      for (let rest = cutter.add(chunk); rest.length > 0; rest = cutter.add(rest)) {
        body.pause()
        await send(cutter.cut())
        body.resume()
      }
      freeChunks(body, chunks.splice(0, 1))
    }
  }

  return new Promise((resolve, reject) => {
    const take = (chunk: Buffer): void => {
      if (chunks.push(chunk) === 1) draining = drain().catch(reject)
    }
    consume(body, take)
      .then(() => draining)
      .then(() => resolve(cutter.finish()), reject)
  })
}
