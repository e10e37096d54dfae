import { Readable, type Duplex } from 'node:stream'

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>

/**
 * Passes `input` through one of the SDK's streams. They emit errors without closing, and hand frames
 * on by events that race with back-pressure. So the output always flows, and it is the input that
 * waits. The stream holds nothing to close, and is dropped rather than destroyed, which would take
 * its key from under the frames still on their way.
 */
export async function* pump(input: Chunks, stream: Duplex): AsyncGenerator<Buffer> {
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

/** Unlike `Readable.from`, it closes `source` at once, even before a read or in the middle of one. */
export function toReadable(chunks: AsyncIterable<Buffer>, source: Readable): Readable {
  const iterator = chunks[Symbol.asyncIterator]()
  return new Readable({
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
