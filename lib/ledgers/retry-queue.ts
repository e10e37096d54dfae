const PAUSE = 250
/** A task that has failed for this long meets no outage, but a refusal that will not end. */
const MAX_AGE = 60 * 60 * 1000

interface Task {
  readonly run: () => Promise<unknown>
  readonly until: number
}

/** Repeats failed tasks one at a time, so that a server which is down gets no flood of them. */
export class RetryQueue {
  readonly #tasks = new Set<Task>()

  /** Tries `run` until it succeeds, or the time `until` has passed. */
  add(run: Task['run'], until: number): void {
    this.#tasks.add({ run, until: Math.min(until, Date.now() + MAX_AGE) })
    if (this.#tasks.size === 1) void this.#drain()
  }

  async #drain(): Promise<void> {
    // A Set's iterator also visits what is added meanwhile.
    for (const task of this.#tasks) {
      try {
        if (Date.now() <= task.until) await task.run()
      } catch {
        this.#tasks.add({ ...task })
        await new Promise((resolve) => setTimeout(resolve, PAUSE).unref())
      }
      this.#tasks.delete(task)
    }
  }
}
