import type { Readable } from 'node:stream'
import { S3Error, toError, tooLarge } from '../protocol/errors.js'
import type { SizeRange } from '../protocol/policy/conditions.js'
import type { Digests } from '../stores/digests.js'

export interface Measurement {
  readonly size: number
  readonly md5: string
}

/**
 * Counts and hashes a file. `pass` never sees the chunk that goes over the range, nor any after it.
 * Resolves when the file has ended within the range and true to its digests.
 */
export function measureFile(
  file: Readable,
  { min, max }: SizeRange,
  digests: Digests,
  pass: (chunk: Buffer, size: number) => void,
): Promise<Measurement> {
  let size = 0
  const ended = new Promise<void>((resolve, reject) => {
    const onData = (chunk: Buffer): void => {
      try {
        size += chunk.length
        if (size > max) throw tooLarge(size, max)
        digests.update(chunk)
        pass(chunk, size)
      } catch (error) {
        file.off('data', onData).pause()
        reject(toError(error))
      }
    }
    file.on('data', onData).on('end', resolve).on('error', reject)
  })
  return ended.then(() => {
    if (size >= min) return { size, md5: digests.verify() }
    throw new S3Error('EntityTooSmall', {
      hint: size === 0 ? 'The file is empty, or none was chosen.' : undefined,
      details: { ProposedSize: size, MinSizeAllowed: min },
    })
  })
}
