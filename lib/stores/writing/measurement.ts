import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { IHasher } from 'hash-wasm'
import { S3Error, stockError, tooLarge } from '../../protocol/errors.js'
import type { Checksums } from '../../protocol/object/object.js'
import type { SizeRange } from '../../protocol/policy/conditions.js'

interface Hasher {
  update(chunk: Buffer): unknown
  digest(): Buffer
}

export interface Measured {
  readonly size: number
  /** Hex. */
  readonly md5: string
}

/** Counts and hashes bytes chunk by chunk, and holds them to the size and digests that are expected. */
export class Measurement {
  size = 0
  readonly #range: SizeRange
  readonly #md5 = createHash('md5')
  readonly #expectedMd5: string | undefined
  readonly #checksums: { algorithm: string; expected: string; hasher: Hasher }[] = []

  constructor(range: SizeRange = { min: 0, max: Infinity }, md5?: string) {
    this.#range = range
    this.#expectedMd5 = md5
  }

  /** Call it before the first chunk. */
  async expect(checksums: Checksums): Promise<void> {
    for (const [algorithm, expected] of Object.entries(checksums)) {
      this.#checksums.push({ algorithm, expected, hasher: await createHasher(algorithm) })
    }
  }

  /** Throws for the chunk that goes over the range. */
  add(chunk: Buffer): void {
    this.size += chunk.length
    if (this.size > this.#range.max) throw tooLarge(this.size, this.#range.max)
    this.#md5.update(chunk)
    for (const { hasher } of this.#checksums) hasher.update(chunk)
  }

  /** Throws if the bytes were too few, or a digest is false. */
  end(): Measured {
    const { size } = this
    if (size < this.#range.min) {
      throw new S3Error('EntityTooSmall', {
        hint: size === 0 ? 'The file is empty, or none was chosen.' : undefined,
        details: { ProposedSize: size, MinSizeAllowed: this.#range.min },
      })
    }
    const md5 = this.#md5.digest('hex')
    if (this.#expectedMd5 !== undefined && this.#expectedMd5 !== md5) {
      const calculated = Buffer.from(md5, 'hex').toString('base64')
      const details = { ExpectedDigest: this.#expectedMd5, CalculatedDigest: calculated }
      throw new S3Error('BadDigest', { details })
    }
    for (const { algorithm, expected, hasher } of this.#checksums) {
      if (hasher.digest().toString('base64') === expected) continue
      throw stockError('BadDigest', {
        message: `The ${algorithm.toUpperCase()} you specified did not match the calculated checksum.`,
      })
    }
    return { size, md5 }
  }
}

async function createHasher(algorithm: string): Promise<Hasher> {
  if (algorithm === 'crc32') return createCrc32()
  if (algorithm === 'crc32c' || algorithm === 'crc64nvme') return createWasmCrc(algorithm)
  return createHash(algorithm)
}

function createCrc32(): Hasher {
  let value = 0
  return {
    update: (chunk) => (value = crc32(chunk, value)),
    digest: () => Buffer.from(value.toString(16).padStart(8, '0'), 'hex'),
  }
}

/** One instance for each algorithm, since each reserves gigabytes of address space. */
const wasmInstances: { crc32c?: Promise<IHasher>; crc64nvme?: Promise<IHasher> } = {}

async function createWasmCrc(algorithm: keyof typeof wasmInstances): Promise<Hasher> {
  const { createCRC32, createCRC64 } = await import('hash-wasm')
  const shared = await (wasmInstances[algorithm] ??=
    algorithm === 'crc32c' ? createCRC32(0x82f63b78) : createCRC64('9a6c9329ac4bc9b5'))
  let saved = shared.init().save()
  return {
    update: (chunk) => (saved = shared.load(saved).update(chunk).save()),
    digest: () => Buffer.from(shared.load(saved).digest('binary')),
  }
}
