import type { Readable } from 'node:stream'
import { S3Error } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { toReadable } from '../bodies.js'
import type { ByteRange, ObjectName, Store } from '../store.js'
import type { Keyrings } from './keyrings.js'
import { dataLayers } from './layers.js'
import { FRAME_BYTES, locateFrames, maxHeaderBytes } from './message-format.js'
import { decrypt, decryptRanges, type Layer, type FetchRange } from './messages.js'
import { cannotRead, describeRecord, isSameWrite, openRecord } from './record.js'
import { slice, type Chunks } from './streams.js'

interface Read extends ObjectName {
  readonly inner: Store
  readonly keyrings: Keyrings
  readonly customerKey: string | undefined
}

interface OpenObject {
  readonly object: ObjectInfo
  readonly body: Readable
  /** What the inner store says about its cipher text. */
  readonly stored: ObjectInfo
}

/** Decrypts from the start, out of one `get` of the inner store. */
export async function openWhole(read: Read, range?: ByteRange): Promise<OpenObject | undefined> {
  const stored = await read.inner.get(read.bucket, read.key)
  if (!stored) return undefined
  // The file may fail while the keys are looked up; reading it then reports that.
  stored.body.on('error', () => undefined)
  try {
    const { object, layers } = await openLayers(read, stored)
    const plain = layers.reduceRight<Chunks>(decrypt, stored.body)
    return { object, stored, body: toBody(read, range ? slice(plain, range) : plain, stored.body) }
  } catch (error) {
    stored.body.destroy()
    throw error
  }
}

/** Fetches only the headers, and the frames that hold the range. */
export async function openRange(read: Read, range: ByteRange): Promise<OpenObject | undefined> {
  const { inner, bucket, key } = read
  const stored = await inner.head(bucket, key)
  if (!stored) return undefined
  const { object, layers } = await openLayers(read, stored)
  let current: Readable | undefined
  const close = (): void => void current?.destroy()

  const readStored: FetchRange = async ({ start, end }) => {
    close()
    const inside = { start, end: Math.min(end, stored.size - 1) }
    const found = await inner.get(bucket, key, { range: inside })
    current = found?.body.on('error', () => undefined)
    if (!current || !isSameWrite(found, stored)) throw new Error('it was replaced')
    return current
  }

  try {
    const headerBytes = maxHeaderBytes(stored.size, object.size, layers.length)
    // A range that starts past the end, as after a replacement, has no frame to seek to.
    const seeks = range.start >= FRAME_BYTES && range.start < object.size
    const plain = await (seeks ? seek : readFromStart)(readStored, layers, headerBytes, range)
    return { object, stored, body: toBody(read, plain, { destroy: close }) }
  } catch (error) {
    close()
    if (isSameWrite(await inner.head(bucket, key), stored)) {
      throw error instanceof S3Error ? error : readFailure(read, error)
    }
    // Slower, but a single `get` cannot meet two versions.
    return openWhole(read, range)
  }
}

async function seek(
  readStored: FetchRange,
  layers: readonly Layer[],
  headerBytes: number,
  range: ByteRange,
): Promise<Chunks> {
  let readPlain = readStored
  for (const layer of layers.toReversed()) {
    readPlain = await decryptRanges(readPlain, layer, headerBytes)
  }
  return readPlain(range)
}

/** The first frame follows the header, so one fetch brings both. */
async function readFromStart(
  readStored: FetchRange,
  layers: readonly Layer[],
  headerBytes: number,
  range: ByteRange,
): Promise<Chunks> {
  const { end } = layers.reduce((wanted) => locateFrames(headerBytes, wanted), range)
  return slice(layers.reduceRight<Chunks>(decrypt, await readStored({ start: 0, end })), range)
}

async function openLayers(
  { keyrings, bucket, key, customerKey }: Read,
  stored: ObjectInfo,
): Promise<{ object: ObjectInfo; layers: Layer[] }> {
  const opened = await openRecord(keyrings, { ...stored, bucket, key }, customerKey)
  const { object, upload } = opened.record
  const layers = await dataLayers(keyrings, opened.key, { ...object, upload })
  return { object: describeRecord(opened.record, stored), layers }
}

function toBody(name: ObjectName, plain: Chunks, source: { destroy(): unknown }): Readable {
  async function* named(): AsyncGenerator<Buffer> {
    try {
      yield* plain
    } catch (cause) {
      throw readFailure(name, cause)
    }
  }
  return toReadable(named(), source)
}

function readFailure(name: ObjectName, cause: unknown): Error {
  const reason = cause instanceof Error ? cause.message : 'decryption failed'
  return new Error(cannotRead(name, reason), { cause })
}
