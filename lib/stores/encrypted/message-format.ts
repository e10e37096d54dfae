import type { Chunks } from './streams.js'

/**
 * AES-256-GCM with key commitment. The SDK's default adds a signature, which is checked only after
 * the plain text has been released, and tells nothing when one server both writes and reads.
 */
export const SUITE_ID = 0x0478
export const FRAME_BYTES = 64 * 1024

const MESSAGE_VERSION = 2
const MESSAGE_ID_BYTES = 32
const FRAMED_CONTENT = 2
const COMMITMENT_BYTES = 32
const IV_BYTES = 12
const TAG_BYTES = 16
const FINAL_FRAME = 0xffffffff
/** Far more than any keyring writes. It bounds what a damaged length can make us hold. */
const MAX_HEADER_BYTES = 1024 * 1024

/**
 * Cuts an Encryption SDK message into its header and frames, and throws if it has another shape.
 * The SDK cannot be left to notice: it accepts, and keeps in memory, any bytes after the last
 * frame, and for a wrong frame number it throws inside a stream callback.
 */
export async function* splitMessage(message: Chunks): AsyncGenerator<Buffer> {
  const cursor = new Cursor(message)
  yield await readHeader(cursor)
  for (let sequence = 1; ; sequence++) {
    const marker = await cursor.number(4)
    const isFinal = marker === FINAL_FRAME
    check((isFinal ? await cursor.number(4) : marker) === sequence, 'a frame is out of order')
    cursor.skip(IV_BYTES)
    const length = isFinal ? await cursor.number(4) : FRAME_BYTES
    check(length <= FRAME_BYTES, 'a frame is too long')
    cursor.skip(length + TAG_BYTES)
    const frame = await cursor.cut()
    if (isFinal) check(await cursor.isAtEnd(), 'bytes follow the last frame')
    yield frame
    if (isFinal) return
  }
}

async function readHeader(cursor: Cursor): Promise<Buffer> {
  check((await cursor.number(1)) === MESSAGE_VERSION, 'it has another version')
  check((await cursor.number(2)) === SUITE_ID, 'it has another algorithm')
  cursor.skip(MESSAGE_ID_BYTES)
  const contextBytes = await cursor.number(2)
  cursor.skip(contextBytes)
  // Each wrapped data key is three fields, each with its length before it.
  for (let fields = 3 * (await cursor.number(2)); fields > 0; fields--) {
    cursor.skip(await cursor.number(2))
    check(cursor.offset <= MAX_HEADER_BYTES, 'its header is too long')
  }
  check((await cursor.number(1)) === FRAMED_CONTENT, 'it has no frames')
  check((await cursor.number(4)) === FRAME_BYTES, 'it has another frame length')
  cursor.skip(COMMITMENT_BYTES + TAG_BYTES)
  return cursor.cut()
}

function check(holds: boolean, problem: string): void {
  if (!holds) throw new Error(`The message is malformed: ${problem}`)
}

/** Walks over bytes as they arrive, and gives up what it has passed in one piece. */
class Cursor {
  offset = 0
  readonly #chunks: AsyncIterator<Buffer> | Iterator<Buffer>
  #held: Buffer = Buffer.alloc(0)

  constructor(chunks: Chunks) {
    this.#chunks =
      Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]()
  }

  skip(bytes: number): void {
    this.offset += bytes
  }

  async number(bytes: number): Promise<number> {
    this.skip(bytes)
    check(await this.#hold(this.offset), 'it ends early')
    return this.#held.readUIntBE(this.offset - bytes, bytes)
  }

  async cut(): Promise<Buffer> {
    check(await this.#hold(this.offset), 'it ends early')
    const passed = this.#held.subarray(0, this.offset)
    this.#held = this.#held.subarray(this.offset)
    this.offset = 0
    return passed
  }

  async isAtEnd(): Promise<boolean> {
    return !(await this.#hold(this.offset + 1))
  }

  async #hold(bytes: number): Promise<boolean> {
    const pieces = [this.#held]
    for (let size = this.#held.length; size < bytes;) {
      const next = await this.#chunks.next()
      if (next.done) return false
      pieces.push(next.value)
      size += next.value.length
    }
    if (pieces.length > 1) this.#held = Buffer.concat(pieces)
    return true
  }
}
