import { S3Error } from '../protocol/errors.js'

/** Times how long an upload waits on our own side without progress. */
export class Watchdog {
  readonly #timer: NodeJS.Timeout
  #watching = true
  #stopped = false

  /** It starts watching at once. */
  constructor(timeout: number, onStall: (error: S3Error) => void) {
    this.#timer = setTimeout(() => {
      if (!this.#watching) return
      const cause = new Error(`The upload was held up for longer than storeTimeout (${timeout} ms)`)
      onStall(new S3Error('ServiceUnavailable', { cause }))
    }, timeout).unref()
  }

  watch(): void {
    this.#watching = true
    if (!this.#stopped) this.#timer.refresh()
  }

  rest(): void {
    this.#watching = false
  }

  stop(): void {
    this.#stopped = true
    clearTimeout(this.#timer)
  }
}
