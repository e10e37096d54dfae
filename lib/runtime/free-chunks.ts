// Assumes: a buffer that is transferred to a closed port is freed at once.
// Otherwise: the chunks are left to the garbage collector.

import type { Readable } from 'node:stream'
import { MessageChannel, type MessagePort } from 'node:worker_threads'

// Node gives every chunk of a request its own buffer. Left to the collector, those of a large
// upload cause a full collection every 20 MB or so, which costs a quarter of the throughput.

const ownershipChecks = new WeakMap<Readable, () => boolean>()
let closedPort: MessagePort | undefined
let works = true

/** Lets the store that reads `body` free its chunks, for as long as `isUnshared` says so. */
export function allowFreeing(body: Readable, isUnshared: () => boolean): void {
  ownershipChecks.set(body, isUnshared)
}

/** Frees chunks that a store has finished with. It does nothing without `allowFreeing`. */
export function freeChunks(body: Readable, chunks: readonly Buffer[]): void {
  if (!works || !ownershipChecks.get(body)?.() || body.listenerCount('data') !== 1) return
  // A chunk that is only part of its buffer shares it with bytes that may still be needed.
  const whole = chunks.filter(({ length, buffer }) => length > 0 && length === buffer.byteLength)
  try {
    if (!closedPort) {
      closedPort = new MessageChannel().port1
      closedPort.close()
    }
    // A transfer to nowhere: Node 20 has no other way to give a buffer up.
    closedPort.postMessage(
      null,
      whole.map(({ buffer }) => buffer as ArrayBuffer),
    )
    works = whole.every(({ buffer }) => buffer.byteLength === 0)
  } catch {
    works = false
  }
}
