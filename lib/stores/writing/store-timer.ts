import { S3Error } from '../../protocol/errors.js'

/** Times how long an upload waits on our own side without progress. */
export class StoreTimer {
  readonly #start: () => NodeJS.Timeout
  #timer: NodeJS.Timeout
  #running = true
  #stopped = false

  /** It starts at once. */
  constructor(timeout: number, onStall: (error: S3Error) => void) {
    const expire = (): void => {
      if (!this.#running) return
      const cause = new Error(`The upload was held up for longer than storeTimeout (${timeout} ms)`)
      onStall(new S3Error('ServiceUnavailable', { cause }))
    }
    const start = (): NodeJS.Timeout => setTimeout(expire, timeout).unref()
    this.#start = start
    this.#timer = start()
  }

  restart(): void {
    this.#running = true
    if (this.#stopped) return
    // Jest's legacy fake timers have no `refresh`.
    if (typeof this.#timer.refresh === 'function') return void this.#timer.refresh()
    clearTimeout(this.#timer)
    this.#timer = this.#start()
  }

  /** Counts as progress, but leaves a paused timer paused. */
  extend(): void {
    if (this.#running) this.restart()
  }

  pause(): void {
    this.#running = false
  }

  stop(): void {
    this.#stopped = true
    clearTimeout(this.#timer)
  }
}
