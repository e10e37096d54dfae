import type { Readable } from 'node:stream'
import { freeChunks } from '../../runtime/free-chunks.js'
import { consume } from '../bodies.js'
import { fsync, writeAll } from './files.js'

/** Large writes spare the thread pool. */
const BATCH_BYTES = 128 * 1024
/** Bounds an upload's memory, and how much of it is hashed in one turn of the event loop. */
const MAX_WAITING_BYTES = 256 * 1024
/** Syncing along the way overlaps the disk with the network, and keeps the last sync short. */
const SYNC_EVERY_BYTES = 16 * 1024 * 1024

/** Gathers chunks into large writes, one at a time. It never leaves one running on the descriptor. */
export class BatchWriter {
  readonly #fd: number
  readonly #body: Readable
  readonly #durable: boolean
  #waiting: Buffer[] = []
  #waitingBytes = 0
  #unsyncedBytes = 0
  #writing: Promise<void> | undefined
  #syncing: Promise<void> | undefined
  #failure: Error | undefined

  constructor(fd: number, body: Readable, durable: boolean) {
    this.#fd = fd
    this.#body = body
    this.#durable = durable
  }

  async run(): Promise<void> {
    try {
      await consume(this.#body, (chunk) => this.#take(chunk))
      await this.#writing
      if (this.#waitingBytes > 0 && !this.#failure) await this.#writeWaiting()
    } finally {
      await this.#writing
      await this.#syncing
    }
    if (this.#failure) throw this.#failure
  }

  #take(chunk: Buffer): void {
    this.#waiting.push(chunk)
    this.#waitingBytes += chunk.length
    if (this.#waitingBytes >= BATCH_BYTES) this.#writing ??= this.#writeBatches().catch(this.#fail)
    if (this.#waitingBytes >= MAX_WAITING_BYTES) this.#body.pause()
  }

  async #writeBatches(): Promise<void> {
    do {
      const written = this.#writeWaiting()
      this.#body.resume()
      await written
      if (this.#durable && this.#unsyncedBytes >= SYNC_EVERY_BYTES) this.#syncing ??= this.#sync()
    } while (this.#waitingBytes >= BATCH_BYTES && !this.#body.errored)
    this.#writing = undefined
  }

  async #writeWaiting(): Promise<void> {
    const chunks = this.#waiting.splice(0)
    const size = this.#waitingBytes
    this.#waitingBytes = 0
    this.#unsyncedBytes += size
    await writeAll(this.#fd, chunks, size)
    freeChunks(this.#body, chunks)
  }

  async #sync(): Promise<void> {
    this.#unsyncedBytes = 0
    await fsync(this.#fd).catch(this.#fail)
    this.#syncing = undefined
  }

  readonly #fail = (error: unknown): void => {
    this.#failure ??= error as Error
    this.#body.destroy(this.#failure)
  }
}
