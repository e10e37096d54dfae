import { Readable } from 'node:stream'

/** Gives the same chunks to several readers, at the pace of the slowest. */
export class Tee {
  readonly #branches: Readable[] = []
  readonly #full = new Set<Readable>()
  readonly #onDrain: () => void

  /** `onDrain` is called when every branch wants more again. */
  constructor(onDrain: () => void) {
    this.#onDrain = onDrain
  }

  /** A branch that is destroyed no longer holds the others back. */
  branch(highWaterMark: number): Readable {
    const markDrained = (): void => {
      if (this.#full.delete(branch) && this.#full.size === 0) this.#onDrain()
    }
    const branch = new Readable({
      highWaterMark,
      read: markDrained,
      destroy(error, done) {
        process.nextTick(markDrained)
        done(error)
      },
    })
    // A reader that has not attached its own listener yet must not crash the process.
    branch.on('error', () => undefined)
    this.#branches.push(branch)
    return branch
  }

  /** False when a branch is full. */
  write(chunk: Buffer): boolean {
    for (const branch of this.#branches) {
      if (!branch.destroyed && !branch.push(chunk)) this.#full.add(branch)
    }
    return this.#full.size === 0
  }

  end(): void {
    for (const branch of this.#branches) branch.push(null)
  }

  destroy(reason: Error): void {
    for (const branch of this.#branches) branch.destroy(reason)
  }
}
