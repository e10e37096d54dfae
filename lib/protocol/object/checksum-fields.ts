import { S3Error, stockError } from '../errors.js'
import type { Fields } from '../fields.js'
import { decodeBase64, plusHint } from '../text.js'
import type { Checksums } from './object.js'

export const CHECKSUM_PREFIX = 'x-amz-checksum-'
const ALGORITHM_FIELD = 'x-amz-checksum-algorithm'
const DIGEST_BYTES = { crc32: 4, crc32c: 4, crc64nvme: 8, sha1: 20, sha256: 32 }

type ChecksumAlgorithm = keyof typeof DIGEST_BYTES

export function isChecksumAlgorithm(name: string): name is ChecksumAlgorithm {
  return Object.hasOwn(DIGEST_BYTES, name)
}

function invalidRequest(message: string, hint?: string): S3Error {
  return stockError('InvalidRequest', { message, hint })
}

/** The one checksum that the form gives for its file, if any. */
export function readChecksums(fields: Fields): Checksums {
  const [name, second] = [...fields.keys()].filter(
    (field) => field.startsWith(CHECKSUM_PREFIX) && field !== ALGORITHM_FIELD,
  )
  if (second) {
    throw invalidRequest(
      'Expecting a single x-amz-checksum- header. Multiple checksum Types are not allowed.',
    )
  }
  const sent = name?.slice(CHECKSUM_PREFIX.length)
  const algorithm = fields.get(ALGORITHM_FIELD)?.toLowerCase() ?? sent
  if (algorithm === undefined) return {}
  if (!isChecksumAlgorithm(algorithm)) {
    throw invalidRequest(
      'The algorithm type you specified in x-amz-checksum- header is invalid.',
      'Use CRC32, CRC32C, CRC64NVME, SHA1 or SHA256.',
    )
  }
  if (!name || sent !== algorithm) {
    throw invalidRequest(
      `${ALGORITHM_FIELD} specified, but no corresponding x-amz-checksum-* field was found.`,
      `Send "${CHECKSUM_PREFIX}${algorithm}" before the file.`,
    )
  }
  const value = fields.get(name) ?? ''
  const digest = decodeBase64(value)
  if (digest?.length !== DIGEST_BYTES[algorithm]) {
    throw invalidRequest(
      `Value for ${name} header is invalid.`,
      plusHint(value) ??
        `Send the base64 of the digest's ${DIGEST_BYTES[algorithm]} bytes, not hex.`,
    )
  }
  return { [algorithm]: digest.toString('base64') }
}

/** The MD5 that the form gives for its file, in hex. */
export function readContentMd5(fields: Fields): string | undefined {
  const value = fields.get('content-md5')
  if (value === undefined) return undefined
  const digest = decodeBase64(value)
  if (digest?.length === 16) return digest.toString('hex')
  throw new S3Error('InvalidDigest', {
    hint: plusHint(value) ?? 'Content-MD5 is the base64 of the 16 bytes, not hex.',
    details: { 'Content-MD5': value },
  })
}
