import { S3Error } from '../protocol/errors.js'

/** Times how long an upload waits on our own side without progress. */
export class StoreTimer {
  readonly #timer: NodeJS.Timeout
  #running = true
  #stopped = false

  /** It starts at once. */
  constructor(timeout: number, onStall: (error: S3Error) => void) {
    this.#timer = setTimeout(() => {
      if (!this.#running) return
      const cause = new Error(`The upload was held up for longer than storeTimeout (${timeout} ms)`)
      onStall(new S3Error('ServiceUnavailable', { cause }))
    }, timeout).unref()
  }

  restart(): void {
    this.#running = true
    if (!this.#stopped) this.#timer.refresh()
  }

  pause(): void {
    this.#running = false
  }

  stop(): void {
    this.#stopped = true
    clearTimeout(this.#timer)
  }
}
