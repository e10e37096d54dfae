import type { Readable } from 'node:stream'
import type { ByteRange } from '../store.js'
import type { Keyrings } from './keyrings.js'
import { dataLayers, type ObjectName } from './layers.js'
import { decrypt } from './messages.js'
import { unreadable, type OpenRecord } from './record.js'
import { toReadable, type Chunks } from './streams.js'

/** The plain text of `stored`, which is the inner store's whole file. */
export async function openBody(
  keyrings: Keyrings,
  { record, key }: OpenRecord,
  stored: Readable,
  range: ByteRange | undefined,
): Promise<Readable> {
  const layers = await dataLayers(keyrings, key, { ...record.object, upload: record.upload })
  const plain = layers.reduceRight<Chunks>(decrypt, stored)
  return toReadable(namingFailure(record.object, range ? slice(plain, range) : plain), stored)
}

/** The SDK takes frames only in order from the first, so what lies before a range is decrypted too. */
async function* slice(chunks: Chunks, { start, end }: ByteRange): AsyncGenerator<Buffer> {
  let offset = 0
  for await (const chunk of chunks) {
    const wanted = chunk.subarray(Math.max(start - offset, 0), end + 1 - offset)
    if (wanted.length > 0) yield wanted
    offset += chunk.length
    if (offset > end) return
  }
}

async function* namingFailure(name: ObjectName, chunks: Chunks): AsyncGenerator<Buffer> {
  try {
    yield* chunks
  } catch (cause) {
    throw unreadable(name, cause instanceof Error ? cause.message : 'decryption failed', cause)
  }
}
