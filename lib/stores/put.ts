import { pipeline, Transform, type Readable } from 'node:stream'
import { aBoolean, anObject, aText, checkOptions, isRecord, required, rule } from '../options.js'
import type { Rules } from '../options.js'
import { keyExists } from '../protocol/errors.js'
import type { Encryption, NewObject, ObjectInfo } from '../protocol/object/object.js'
import { toByteStream, type PutBody } from './byte-stream.js'
import { checkName, checkOverwrite, toNewObject, type PutOptions } from './check-arguments.js'
import { Digests } from './digests.js'
import { isKeyTaken } from './store-errors.js'
import type { CommitResult, ObjectName, StagedObject, Store } from './store.js'

const aString = rule('a string', (value) => typeof value === 'string' && value.isWellFormed())
const strings = rule(
  'a plain object of strings',
  (value) =>
    isRecord(value) && !(Symbol.iterator in value) && Object.values(value).every(aString.accepts),
)

const rules: Rules<PutOptions> = {
  overwrite: aBoolean,
  customerKey: aText,
  contentType: aString,
  cacheControl: aString,
  contentDisposition: aString,
  contentEncoding: aString,
  expires: aString,
  acl: aString,
  storageClass: aString,
  websiteRedirectLocation: aString,
  metadata: strings,
  tags: strings,
  checksums: strings,
  encryption: anObject,
}

const encryptionRules: Rules<Encryption> = {
  method: required(aText),
  kmsKeyId: aText,
  context: strings,
  bucketKeyEnabled: aBoolean,
}

/** `put`, on any store's `stage`. A stream is closed whether it was stored or refused. */
export async function putObject(
  store: Store,
  name: ObjectName,
  body: PutBody,
  options: PutOptions,
): Promise<ObjectInfo> {
  const bytes = toByteStream(body)
  try {
    checkOptions('put', options, rules)
    if (options.encryption) checkOptions('put: encryption', options.encryption, encryptionRules)
    checkName('put', name)
    const object = toNewObject(store, name, options)
    const ifAbsent = checkOverwrite('put', store, options)
    if (ifAbsent && (await isKeyTaken(store.head(name.bucket, name.key)))) throw keyExists()
    return await writeObject(store, object, bytes, (staged, result) =>
      staged.commit({ ...result, ifAbsent }),
    )
  } finally {
    bytes.destroy()
  }
}

/** Stages and measures `body`, and calls `commit` if it matches the object's checksums. */
export async function writeObject<Result>(
  store: Pick<Store, 'stage'>,
  object: NewObject,
  body: Readable,
  commit: (staged: StagedObject, result: CommitResult) => Promise<Result>,
): Promise<Result> {
  const digests = await Digests.for(undefined, object.checksums)
  const failed = new AbortController()
  let size = 0
  const measured = new Transform({
    transform(chunk: Buffer, _encoding, done) {
      digests.update(chunk)
      size += chunk.length
      done(null, chunk)
    },
  })
  pipeline(body, measured, (error) => error && failed.abort(error))
  let staged: StagedObject | undefined
  try {
    staged = await store.stage(object, measured, { signal: failed.signal })
    return await commit(staged, { size, md5: digests.verify(), checksums: object.checksums })
  } catch (error) {
    // The body's own error says more than what a store makes of it.
    throw failed.signal.aborted && body.errored ? body.errored : error
  } finally {
    measured.destroy()
    // A failure here must not hide the outcome. What stays staged is never visible.
    await staged?.discard().catch(() => undefined)
  }
}
