import { futimesSync } from 'node:fs'
import type { Readable } from 'node:stream'
import { freeChunks } from '../../runtime/free-chunks.js'
import { consume } from '../consume.js'
import { close, fsync, hasCode, open, writeAll } from './files.js'
import { createIn } from './folders.js'
import type { Layout } from './layout.js'
import { stampOf, statsOf } from './object-file.js'

/** Large writes spare the thread pool. */
const BATCH_BYTES = 128 * 1024
/** Bounds an upload's memory, and how much of it is hashed in one turn of the event loop. */
const MAX_WAITING_BYTES = 256 * 1024
/** Syncing along the way overlaps the disk with the network, and keeps the last sync short. */
const SYNC_EVERY_BYTES = 16 * 1024 * 1024

/** Writes `body` to a new file, and gives the file's stamp. */
export async function writeStagedFile(
  layout: Layout,
  name: string,
  body: Readable,
  durable: boolean,
): Promise<string> {
  const fd = await createIn(layout, layout.staging, () => open(layout.staged(name), 'wx'))
  try {
    await new BatchWriter(fd, body, durable).run()
    return await finish(fd, durable)
  } finally {
    await close(fd)
  }
}

async function finish(fd: number, durable: boolean): Promise<string> {
  const now = preciseNow() / 1000
  try {
    // It touches only the open inode, so it costs less than a trip to the thread pool.
    futimesSync(fd, now, now)
  } catch (error) {
    // Mounts that give every file one owner, such as SMB shares, let no one else set times.
    if (!hasCode(error, 'EPERM', 'EACCES', 'ENOTSUP', 'ENOSYS')) throw error
  }
  const stamp = stampOf(statsOf(fd))
  if (durable) await fsync(fd)
  return stamp
}

let lastTime = 0

/** The kernel's file times move in steps of milliseconds, within which an inode can be reused. */
function preciseNow(): number {
  const now = Date.now() + (performance.now() % 1)
  // An app's tests may have stopped the clock.
  const stalled = now <= lastTime && now > lastTime - 1000
  return (lastTime = stalled ? lastTime + 0.002 : now)
}

/** Gathers chunks into large writes, one at a time. It never leaves one running on the descriptor. */
class BatchWriter {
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
