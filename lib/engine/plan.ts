import { AsyncResource } from 'node:async_hooks'
import type { IncomingMessage } from 'node:http'
import { checkFileType } from '../file-types/allowed-types.js'
import type { Labels } from '../file-types/labels.js'
import { checkOptions, required, rule, type Rules } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import type { Fields } from '../protocol/fields.js'
import { readContentMd5 } from '../protocol/object/checksum-fields.js'
import { checkKey, isInPartsFolder, PARTS_FOLDER } from '../protocol/object/names.js'
import { declaredType } from '../protocol/object/object-fields.js'
import type { NewObject } from '../protocol/object/object.js'
import type { SizeRange } from '../protocol/policy/conditions.js'
import type { Upload } from '../request/upload.js'
import { checkSupport } from '../stores/store-errors.js'
import { CommitRule, type CommitSettings } from '../stores/writing/commit-rule.js'
import type { Transformed, WritePlan } from '../stores/writing/write-plan.js'
import type { StorageSettings } from './options.js'

/** What one upload may store, whichever way its bytes come. */
export interface Target extends Omit<CommitSettings, 'overwrite'> {
  readonly object: NewObject
  readonly fields: Fields
  readonly size: SizeRange
  readonly filename: string | undefined
}

const transformedRules: Rules<Transformed> = {
  body: required(rule('a string, bytes or a stream', (body) => body !== null)),
  contentType: rule(
    'a media type, such as "image/webp"',
    (type) => typeof type === 'string' && /^[\w.+-]+\/[ -~]{1,255}$/.test(type),
  ),
}

/** Applies the storage options to one upload. `getUpload` is called only if a hook needs it. */
export function planUpload<Req extends IncomingMessage>(
  settings: StorageSettings<Req>,
  target: Target,
  req: Req,
  getUpload: () => Upload,
): WritePlan {
  const { store, overwrite, typeList, inspect, onProgress, transform } = settings
  const { object, size, singleUse, repeat, usedUp } = target
  checkSupport(store, object)
  checkUploadKey(object.key)
  return {
    object,
    size,
    contentMd5: readContentMd5(target.fields),
    committer: new CommitRule(store, object, { overwrite, singleUse, repeat, usedUp }),
    chooseType: typeList && ((sample) => checkFileType(typeList, labelsOf(target), sample)),
    inspect: inspect && ((stream) => inspect(stream, getUpload(), req)),
    // Chunks come from the socket, outside the request's AsyncLocalStorage context.
    onProgress: onProgress && AsyncResource.bind((bytes) => onProgress(bytes, getUpload(), req)),
    transform:
      transform &&
      (async (stream) => {
        const transformed = await transform(stream, getUpload(), req)
        checkOptions('The result of transform', transformed, transformedRules)
        return transformed
      }),
  }
}

export function labelsOf({ object, filename, fields }: Target): Labels {
  const { key, contentDisposition = '' } = object
  return { key, filename, contentType: declaredType(fields), contentDisposition }
}

/** A refusal and not a fault, since a key is often made from the client's text. */
export function checkUploadKey(key: string): void {
  checkKey(key)
  if (!isInPartsFolder(key)) return
  throw new S3Error('AccessDenied', { hint: `No upload may write under "${PARTS_FOLDER}".` })
}

/** What the `key` option gave. */
export function readChosenKey(key: unknown): string {
  if (typeof key !== 'string') throw new TypeError('The "key" option must return a string')
  return key
}
