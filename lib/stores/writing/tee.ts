import { Readable } from 'node:stream'
import { LONG_SAMPLE_BYTES } from '../../file-types/sample.js'
import { toError } from '../../protocol/errors.js'
import { consume } from '../bodies.js'

/** Room for a whole sample, which is gathered before the store starts to read. */
const BUFFERED_BYTES = LONG_SAMPLE_BYTES

/** Gives a source's chunks to several readers, at the pace of the slowest. */
export class Tee {
  readonly #source: Readable
  readonly #onWait: ((waitsFor: 'source' | 'readers') => void) | undefined
  readonly #branches: Readable[] = []
  readonly #full = new Set<Readable>()
  #isStopped = false

  constructor(source: Readable, onWait?: (waitsFor: 'source' | 'readers') => void) {
    this.#source = source
    this.#onWait = onWait
  }

  /** A branch that is destroyed no longer holds the others back. */
  branch(): Readable {
    const markDrained = (): void => {
      if (!this.#full.delete(branch) || this.#full.size > 0) return
      if (this.#isStopped || this.#source.readableEnded) return
      this.#onWait?.('source')
      this.#source.resume()
    }
    const branch = new Readable({
      highWaterMark: BUFFERED_BYTES,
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

  /**
   * Reads the source to its end. `check` sees each chunk first, and no branch gets the one that it
   * throws for, nor any after it. The branches stay open until `end`.
   */
  run(check: (chunk: Buffer) => void): Promise<void> {
    this.#onWait?.('source')
    return new Promise((resolve, reject) => {
      consume(this.#source, (chunk) => {
        if (this.#isStopped) return void this.#source.pause()
        try {
          check(chunk)
          this.#write(chunk)
        } catch (error) {
          this.#isStopped = true
          reject(toError(error))
        }
      }).then(resolve, reject)
    })
  }

  end(): void {
    for (const branch of this.#branches) branch.push(null)
    this.#onWait?.('readers')
  }

  destroy(reason: Error): void {
    this.#isStopped = true
    for (const branch of this.#branches) branch.destroy(reason)
  }

  #write(chunk: Buffer): void {
    for (const branch of this.#branches) {
      if (!branch.destroyed && !branch.push(chunk)) this.#full.add(branch)
    }
    if (this.#full.size === 0) return
    this.#source.pause()
    this.#onWait?.('readers')
  }
}
