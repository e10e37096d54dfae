import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { anObject, checkOptions, pickOptions, wholeNumber, type Rules } from '../options.js'
import { S3Error, toError } from '../protocol/errors.js'
import { withoutSecrets } from '../protocol/fields.js'
import { DEFAULT_MAX_FILE_SIZE } from '../protocol/policy/conditions.js'
import { readObjectFields } from '../protocol/object/object-fields.js'
import { decodeText } from '../protocol/text.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { aBucket, resolveBucket, type BucketOption } from '../request/bucket.js'
import { findResponse } from '../runtime/find-response.js'
import type { WritePlan } from '../stores/writing/write-plan.js'
import { cleanFilename, randomName } from './filename.js'
import { checkFieldNames, checkFieldValues, fieldsForFile, inLowerCase } from './given-fields.js'
import { resolveOptions, storageRules, type StorageOptions } from './options.js'
import { planUpload, readChosenKey } from './plan.js'
import { warnIfSuccess, type StorageEngine } from './policy-storage.js'
import { StagedFiles } from './staged-files.js'

/** What multer knows of a file before it is stored. All of it is the client's word. */
interface MulterFile {
  readonly fieldname: string
  readonly originalname: string
  readonly mimetype: string
}

type SharedOption = 'store' | 'allowedTypes' | 'inspect' | 'transform' | 'storeTimeout'

export interface MulterStorageOptions<Req extends IncomingMessage = AppRequest> extends Pick<
  StorageOptions<Req>,
  SharedOption
> {
  bucket: BucketOption<Req>
  /** Default: a random name and the file's extension. A key that exists gets a 412. */
  key?: (file: MulterFile, req: Req) => string | Promise<string>
  /** For each file, in bytes. Default 5 GiB. */
  maxFileSize?: number
  /** Given to every object, such as `{ acl: 'public-read' }`. */
  fields?: Readonly<Record<string, string>>
}

export interface MulterStorage extends StorageEngine<MulterFile & { stream: Readable }> {
  /** The middleware that makes a request's files visible: all of them, or none. */
  commit(): Middleware
}

const OWNER = 'multerStorage'

const { store, allowedTypes, inspect, transform, storeTimeout, key } = storageRules
const sharedRules = { store, allowedTypes, inspect, transform, storeTimeout }
const rules: Rules<MulterStorageOptions> = {
  ...sharedRules,
  bucket: aBucket,
  key,
  maxFileSize: wholeNumber(0),
  fields: anObject,
}

/** A multer storage engine for plain forms, with the package's checks and stores. */
export function multerStorage<Req extends IncomingMessage = AppRequest>(
  options: MulterStorageOptions<Req>,
): MulterStorage {
  checkOptions(OWNER, options, rules)
  checkFieldNames(OWNER, options.fields)
  checkFieldValues(OWNER, options.fields)
  if (!options.store.supports.has('ifAbsent')) {
    throw new TypeError(
      `${OWNER}: it never overwrites, so it needs a store that supports "ifAbsent"`,
    )
  }
  const settings = resolveOptions<Req>(OWNER, {
    ...pickOptions<Pick<StorageOptions<Req>, SharedOption>>(options, sharedRules),
    overwrite: false,
    // Multer's own limits bound a request.
    maxConcurrentUploads: Number.MAX_SAFE_INTEGER,
  })
  const size = { min: 0, max: options.maxFileSize ?? DEFAULT_MAX_FILE_SIZE }
  const requests = new WeakMap<IncomingMessage, StagedFiles>()
  let hasCommitStep = false

  function begin(req: IncomingMessage): StagedFiles {
    const res = findResponse(req)
    const files = new StagedFiles(req, res, options.store)
    requests.set(req, files)
    res?.once('finish', () => {
      if (!hasCommitStep) warnIfSuccess(res, 'storage.commit() must follow multer({ storage }).')
    })
    return files
  }

  async function plan(req: Req, file: MulterFile, files: StagedFiles): Promise<WritePlan> {
    const filename = nameOf(file)
    const bucket = await resolveBucket(options.bucket, req)
    const key = options.key ? readChosenKey(await options.key(file, req)) : randomName(filename)
    const labels = { key, filename, contentType: sentType(file) }
    const fields = inLowerCase(fieldsForFile(labels, settings.typeList, [options.fields]))
    const target = { object: readObjectFields(bucket, key, fields), fields, size, filename }
    const { requestId, signal } = files
    const upload = Object.freeze({
      requestId,
      bucket,
      key,
      filename,
      fields: withoutSecrets(fields),
      signal,
    })
    return planUpload(settings, target, req, () => upload)
  }

  return {
    _handleFile(req, file, callback) {
      const files = requests.get(req) ?? begin(req)
      // Multer's own `fileSize` limit cuts the stream short and gives no other sign on it.
      file.stream.once('limit', () => void files.discard(new S3Error('EntityTooLarge')))
      void files
        .stage(settings.startWrite(), file.stream, nameOf(file), () =>
          plan(req as Req, file, files),
        )
        .then(
          (info) => callback(null, info),
          (error: unknown) => callback(toError(error)),
        )
    },

    _removeFile(req, _file, callback) {
      const removing = requests.get(req)?.discard(new S3Error('InvalidArgument'))
      void Promise.resolve(removing).then(() => callback(null))
    },

    commit() {
      hasCommitStep = true
      return (req, res, next) => {
        const files = requests.get(req)
        requests.delete(req)
        if (!files) return next()
        files.commit(res).then(
          () => next(),
          (error: unknown) => next(toError(error)),
        )
      }
    },
  }
}

/** Browsers send a name in UTF-8, which multer reads as Latin-1 unless it is told otherwise. */
function nameOf({ originalname: name }: MulterFile): string {
  const isDecoded = /[\u0100-\uffff]/.test(name)
  return cleanFilename(isDecoded ? name : (decodeText(Buffer.from(name, 'latin1')) ?? name))
}

/** Multer says `text/plain` for a file that came with no type. */
function sentType({ mimetype, originalname }: MulterFile): string {
  return mimetype === 'text/plain' && !/\.txt$/i.test(originalname) ? '' : mimetype
}
