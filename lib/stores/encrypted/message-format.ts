// The AWS Encryption SDK's published message format: a header, then numbered frames.

import type { ByteRange } from '../store.js'
import { check, type ByteReader } from './byte-reader.js'

/**
 * AES-256-GCM with key commitment. The SDK's default adds a signature, which is checked only after
 * the plain text has been released, and tells nothing when one server both writes and reads.
 */
export const SUITE_ID = 0x0478
export const KEY_BYTES = 32
export const FRAME_BYTES = 64 * 1024

const MESSAGE_VERSION = 2
const MESSAGE_ID_BYTES = 32
const FRAMED_CONTENT = 2
const COMMITMENT_BYTES = 32
const IV_BYTES = 12
export const TAG_BYTES = 16
const FINAL_FRAME = 0xffffffff
/** A frame's number, IV and tag. */
const FRAME_OVERHEAD = 4 + IV_BYTES + TAG_BYTES
/** The final frame also has a marker and a length. */
const FINAL_EXTRA = 8
/** Far more than any keyring writes. It bounds what a damaged length can make us hold. */
const MAX_HEADER_BYTES = 1024 * 1024

export interface Frame {
  readonly sequence: number
  readonly isFinal: boolean
  readonly iv: Buffer
  readonly cipherText: Buffer
  readonly tag: Buffer
}

export async function readHeader(reader: ByteReader): Promise<Buffer> {
  check((await reader.number(1)) === MESSAGE_VERSION, 'it has another version')
  check((await reader.number(2)) === SUITE_ID, 'it has another algorithm')
  reader.skip(MESSAGE_ID_BYTES)
  const contextBytes = await reader.number(2)
  reader.skip(contextBytes)
  // Each wrapped data key is three fields, each with its length before it.
  for (let fields = 3 * (await reader.number(2)); fields > 0; fields--) {
    reader.skip(await reader.number(2))
    check(reader.offset <= MAX_HEADER_BYTES, 'its header is too long')
  }
  check((await reader.number(1)) === FRAMED_CONTENT, 'it has no frames')
  check((await reader.number(4)) === FRAME_BYTES, 'it has another frame length')
  reader.skip(COMMITMENT_BYTES + TAG_BYTES)
  return reader.take()
}

export function messageIdOf(header: Buffer): Buffer {
  return header.subarray(3, 3 + MESSAGE_ID_BYTES)
}

/** Throws unless the next frame has this number, which starts at 1. */
export async function readFrame(reader: ByteReader, sequence: number): Promise<Frame> {
  const marker = await reader.number(4)
  const isFinal = marker === FINAL_FRAME
  check((isFinal ? await reader.number(4) : marker) === sequence, 'a frame is out of order')
  const ivAt = reader.offset
  reader.skip(IV_BYTES)
  const length = isFinal ? await reader.number(4) : FRAME_BYTES
  check(length <= FRAME_BYTES, 'a frame is too long')
  reader.skip(length + TAG_BYTES)
  const frame = await reader.take()
  if (isFinal) check(await reader.isAtEnd(), 'bytes follow the last frame')
  return {
    sequence,
    isFinal,
    iv: frame.subarray(ivAt, ivAt + IV_BYTES),
    cipherText: frame.subarray(-length - TAG_BYTES, -TAG_BYTES),
    tag: frame.subarray(-TAG_BYTES),
  }
}

/** How many frames lie wholly before this offset of the plain text. */
export function framesBefore(offset: number): number {
  return Math.floor(offset / FRAME_BYTES)
}

/** Where a message has the frames for a range of its plain text. `end` may be past its end. */
export function locateFrames(headerBytes: number, { start, end }: ByteRange): ByteRange {
  const offsetOf = (frames: number): number => headerBytes + frames * (FRAME_BYTES + FRAME_OVERHEAD)
  return {
    start: offsetOf(framesBefore(start)),
    end: offsetOf(framesBefore(end) + 1) + FINAL_EXTRA - 1,
  }
}

/** At least the length of all headers, when `layers` nested messages hold `size` bytes. */
export function maxHeaderBytes(storedSize: number, size: number, layers: number): number {
  return storedSize - size - layers * framesBefore(size) * FRAME_OVERHEAD
}

/** The size of the plain text in a message that has `bodyBytes` after its header. */
export function plainSize(bodyBytes: number): number {
  const bytes = bodyBytes - FRAME_OVERHEAD - FINAL_EXTRA
  return bytes - Math.floor(bytes / (FRAME_BYTES + FRAME_OVERHEAD)) * FRAME_OVERHEAD
}
