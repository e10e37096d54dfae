import type { Readable } from 'node:stream'
import {
  aBoolean,
  anObject,
  aText,
  aWellFormedString,
  checkOptions,
  isRecord,
  required,
  rule,
} from '../options.js'
import type { Rules } from '../options.js'
import type { Encryption, NewObject, ObjectInfo } from '../protocol/object/object.js'
import { toByteStream, type PutBody } from './byte-stream.js'
import { checkCanKeepExisting, checkName, toNewObject, type PutOptions } from './check-arguments.js'
import type { CommitResult, ObjectName, StagedObject, Store } from './store.js'
import { CommitRule } from './writing/commit-rule.js'
import { ObjectWrite } from './writing/object-write.js'

const strings = rule(
  'a plain object of strings',
  (value) =>
    isRecord(value) &&
    !(Symbol.iterator in value) &&
    Object.values(value).every(aWellFormedString.accepts),
)

const rules: Rules<PutOptions> = {
  overwrite: aBoolean,
  customerKey: aText,
  contentType: aWellFormedString,
  cacheControl: aWellFormedString,
  contentDisposition: aWellFormedString,
  contentEncoding: aWellFormedString,
  expires: aWellFormedString,
  acl: aWellFormedString,
  storageClass: aWellFormedString,
  websiteRedirectLocation: aWellFormedString,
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
  const bytes = toByteStream('put', body)
  try {
    checkOptions('put', options, rules)
    if (options.encryption) checkOptions('put: encryption', options.encryption, encryptionRules)
    checkName('put', name)
    const object = toNewObject(store, name, options)
    const { overwrite = true } = options
    checkCanKeepExisting('put', store, overwrite)
    const committer = new CommitRule(store, object, { overwrite })
    return await new ObjectWrite(store).run(bytes, { object, committer })
  } finally {
    bytes.destroy()
  }
}

/** Stages `body`, and calls `commit` if it matches the object's checksums. That need not commit. */
export async function writeObject<Result>(
  store: Pick<Store, 'stage'>,
  object: NewObject,
  body: Readable,
  commit: (staged: StagedObject, result: CommitResult) => Promise<Result>,
): Promise<Result> {
  async function commitOrDiscard(staged: StagedObject, result: CommitResult): Promise<Result> {
    const outcome = await commit(staged, result)
    // A failure here must not hide the outcome. What stays staged is never visible.
    await staged.discard().catch(() => undefined)
    return outcome
  }
  try {
    const committer = { commit: commitOrDiscard }
    return await new ObjectWrite<Result>(store).run(body, { object, committer })
  } finally {
    body.destroy()
  }
}
