import { MessageChannel } from 'node:worker_threads'

// Every supported runtime has it, but TypeScript's library for ES2023 does not.
declare const Atomics: {
  waitAsync(cell: Int32Array, index: number, value: number, timeout: number): { value: unknown }
}

/** Waits about this many milliseconds, also while an app's tests fake the timers. */
export async function pause(time: number): Promise<void> {
  // Unlike a timer, the wait does not keep the process alive. A port that is listened to does.
  const { port1 } = new MessageChannel()
  port1.on('message', () => undefined)
  try {
    await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, time).value
  } finally {
    port1.close()
  }
}
