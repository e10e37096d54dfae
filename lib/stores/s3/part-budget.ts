import { PART_SIZE } from './part-cutter.js'

/** With the downloads that may stay open, this leaves some of the SDK's 50 sockets free. */
export const MAX_PARTS_IN_FLIGHT = 24

interface Waiter {
  readonly size: number
  readonly start: () => void
}

/**
 * Limits the bytes that one store's parts have in flight, first come, first served. Only a full
 * part asks, so a slow client holds none of it, and no holder waits for anything but the service.
 */
export class PartBudget {
  readonly #waiting = new Set<Waiter>()
  #used = 0

  /** Resolves, once there is room, to the function that gives it back. */
  acquire(size: number, signal: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted()
      const release = (): void => {
        this.#used -= size
        this.#startWaiting()
      }
      const leave = (): void => {
        this.#waiting.delete(waiter)
        reject(signal.reason as Error)
        this.#startWaiting()
      }
      const start = (): void => {
        signal.removeEventListener('abort', leave)
        resolve(release)
      }
      const waiter = { size, start }
      signal.addEventListener('abort', leave)
      this.#waiting.add(waiter)
      this.#startWaiting()
    })
  }

  #startWaiting(): void {
    for (const waiter of this.#waiting) {
      // A part that is larger than the whole budget goes alone.
      if (this.#used > 0 && this.#used + waiter.size > MAX_PARTS_IN_FLIGHT * PART_SIZE) return
      this.#waiting.delete(waiter)
      this.#used += waiter.size
      waiter.start()
    }
  }
}
