import { S3Error } from '../protocol/errors.js'

export function tooLarge(size: number, max: number): S3Error {
  const details = { ProposedSize: size, MaxSizeAllowed: max }
  return new S3Error('EntityTooLarge', { hint: `The limit is ${max} bytes.`, details })
}
