/** Both promises resolve when their work is over, however it ended. */
interface Queue {
  readonly lastExclusive: Promise<void> | undefined
  readonly all: Promise<void>
}

/** Orders the pieces of work that share an id, first come first served, in this process. */
export class KeyLock {
  readonly #queues = new Map<string, Queue>()

  /** Runs `work` alone. */
  run<Result>(id: string, work: () => Promise<Result>): Promise<Result> {
    return this.#enqueue(id, work, true)
  }

  /** Runs `work` beside other shared work, but never beside that of `run`. */
  runShared<Result>(id: string, work: () => Promise<Result>): Promise<Result> {
    return this.#enqueue(id, work, false)
  }

  async #enqueue<Result>(
    id: string,
    work: () => Promise<Result>,
    isExclusive: boolean,
  ): Promise<Result> {
    const earlier = this.#queues.get(id)
    const running = (isExclusive ? earlier?.all : earlier?.lastExclusive)?.then(work) ?? work()
    const afterEarlier = (): Promise<void> | undefined => earlier?.all
    const all = running.then(afterEarlier, afterEarlier)
    const queue = { all, lastExclusive: isExclusive ? all : earlier?.lastExclusive }
    this.#queues.set(id, queue)
    void all.then(() => this.#queues.get(id) === queue && this.#queues.delete(id))
    return running
  }
}
