/** Runs the pieces of work that share an id one after another, in this process. */
export class KeyLock {
  readonly #last = new Map<string, Promise<unknown>>()

  async run<Result>(id: string, work: () => Promise<Result>): Promise<Result> {
    const running = this.#last.get(id)?.then(work, work) ?? work()
    this.#last.set(id, running)
    try {
      return await running
    } finally {
      if (this.#last.get(id) === running) this.#last.delete(id)
    }
  }
}
