import { aFunction, either, required, rule } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { checkBucketName, isBucketName } from '../protocol/object/names.js'

/** Express types a path parameter as a string or a list; a list names no bucket. */
type Named = string | readonly string[] | undefined

/** A name, or a function of the request. `undefined` gives NoSuchBucket. */
export type BucketOption<Req> = string | ((req: Req) => Named | Promise<Named>)

export const aBucket = required(
  either(
    rule('a bucket name of 3 to 63 lower-case letters, digits, dots and hyphens', isBucketName),
    aFunction,
  ),
)

export async function resolveBucket<Req>(bucket: BucketOption<Req>, req: Req): Promise<string> {
  if (typeof bucket === 'string') return bucket
  const name = await bucket(req)
  if (typeof name !== 'string') throw new S3Error('NoSuchBucket')
  checkBucketName(name)
  return name
}
