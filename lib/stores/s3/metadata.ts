import { decodeWords, encodeWord, isHeaderSafe } from '../../protocol/object/encoded-words.js'
import type { ObjectProperties } from '../../protocol/object/object.js'
import { RECORD_NAME, type ObjectRecord } from './record.js'

type Metadata = ObjectProperties['metadata']

const fold = (name: string): string => name.replaceAll('_', '-')

/**
 * Splits metadata into the entries to send and what the record must add to them. Names are sent
 * unchanged, for the other programs that read the bucket.
 */
export function packMetadata(metadata: Metadata): {
  sent: Metadata
  kept: Pick<ObjectRecord, 'metadata' | 'names'>
} {
  const taken = new Set([RECORD_NAME])
  const sent: [string, string][] = []
  const exact: [string, string][] = []
  for (const [name, value] of Object.entries(metadata)) {
    // Ceph would merge the two names, and the SDK loses `__proto__` when it reads.
    if (taken.has(fold(name.toLowerCase())) || name === '__proto__') {
      exact.push([name, value])
      continue
    }
    taken.add(fold(name))
    sent.push([name, isHeaderSafe(value) ? value : encodeWord(value)])
    // AWS decodes words as it stores them, so what looks like one, or has a space to lose, changes.
    // SeaweedFS drops an empty value.
    if (/=\?.*\?=|^ | $|^$/s.test(value)) exact.push([name, value])
  }
  const names = sent.map(([name]) => name).filter((name) => name.includes('_'))
  return { sent: Object.fromEntries(sent), kept: { metadata: Object.fromEntries(exact), names } }
}

export function unpackMetadata(received: Metadata, record: ObjectRecord): Metadata {
  const unfolded = new Map(record.names?.map((name) => [fold(name), name]))
  const entries = Object.entries(received)
    .filter(([name]) => name !== RECORD_NAME)
    .map(([name, value]) => [unfolded.get(name) ?? name, decodeWords(value)] as const)
  return { ...Object.fromEntries(entries), ...record.metadata }
}
