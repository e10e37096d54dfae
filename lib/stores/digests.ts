import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { IHasher } from 'hash-wasm'
import { S3Error } from '../protocol/errors.js'
import type { Checksums } from '../protocol/object/object.js'

interface Hasher {
  update(chunk: Buffer): unknown
  digest(): Buffer
}

/** Hashes a file chunk by chunk, and compares the result with the digests that came with it. */
export class Digests {
  readonly #md5 = createHash('md5')
  readonly #claimedMd5: string | undefined
  readonly #claims: { algorithm: string; digest: string; hasher: Hasher }[] = []

  private constructor(claimedMd5: string | undefined) {
    this.#claimedMd5 = claimedMd5
  }

  static async for(claimedMd5: string | undefined, checksums: Checksums): Promise<Digests> {
    const digests = new Digests(claimedMd5)
    for (const [algorithm, digest] of Object.entries(checksums)) {
      digests.#claims.push({ algorithm, digest, hasher: await createHasher(algorithm) })
    }
    return digests
  }

  update(chunk: Buffer): void {
    this.#md5.update(chunk)
    for (const { hasher } of this.#claims) hasher.update(chunk)
  }

  /** The file's MD5 in hex. Throws BadDigest if a claim is false. */
  verify(): string {
    const md5 = this.#md5.digest('hex')
    if (this.#claimedMd5 !== undefined && this.#claimedMd5 !== md5) {
      const calculated = Buffer.from(md5, 'hex').toString('base64')
      const details = { ExpectedDigest: this.#claimedMd5, CalculatedDigest: calculated }
      throw new S3Error('BadDigest', { details })
    }
    for (const { algorithm, digest, hasher } of this.#claims) {
      if (hasher.digest().toString('base64') === digest) continue
      throw new S3Error('BadDigest', {
        message: `The ${algorithm.toUpperCase()} you specified did not match the calculated checksum.`,
      })
    }
    return md5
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
