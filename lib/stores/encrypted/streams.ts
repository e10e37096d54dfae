import type { Duplex } from 'node:stream'
import type { ByteRange } from '../store.js'

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>

/**
 * Passes `input` through the SDK's stream, which emits errors without closing and mishandles
 * back-pressure. So its output always flows, and the input is held back. It is never destroyed:
 * that would wipe its key while frames still need it, and it holds nothing else to close.
 */
export async function* transform(input: Chunks, stream: Duplex): AsyncGenerator<Buffer> {
  const output: Buffer[] = []
  let failure: Error | undefined
  let wake: (() => void) | undefined
  const fail = (error: Error): void => {
    failure ??= error
    wake?.()
  }
  const step = async (start: (done: () => void) => void): Promise<Buffer[]> => {
    if (!failure) await new Promise<void>((resolve) => start((wake = resolve)))
    if (failure) throw failure
    return output.splice(0)
  }
  stream.on('data', (chunk: Buffer) => output.push(chunk)).on('error', fail)

  for await (const chunk of input) {
    yield* await step((done) => stream.write(chunk, (error) => (error ? fail(error) : done())))
  }
  yield* await step((done) => stream.once('end', done).end())
}

/** Stops reading `chunks` at the end of the range. */
export async function* slice(chunks: Chunks, { start, end }: ByteRange): AsyncGenerator<Buffer> {
  let offset = 0
  for await (const chunk of chunks) {
    const wanted = chunk.subarray(Math.max(start - offset, 0), end + 1 - offset)
    if (wanted.length > 0) yield wanted
    offset += chunk.length
    if (offset > end) return
  }
}
