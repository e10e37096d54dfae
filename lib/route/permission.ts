import { types } from 'node:util'
import { randomName } from '../engine/filename.js'
import { checkUploadKey } from '../engine/plan.js'
import {
  anObject,
  aString,
  checkOptions,
  isRecord,
  rule,
  wholeNumber,
  type Rules,
} from '../options.js'
import { S3Error } from '../protocol/errors.js'
import type { Permission } from './types.js'

const MAX_CONTEXT_BYTES = 4096

const rules: Rules<Permission> = {
  key: aString,
  prefix: aString,
  context: rule('JSON', () => true),
  fields: anObject,
  maxFileSize: wholeNumber(0),
}

/** Reads what `authorizeUpload` gave. A value that may have been meant as a refusal is a fault. */
export function readPermission(decision: unknown): Permission {
  if (!decision) throw new S3Error('AccessDenied')
  if (decision === true) return {}
  // An Error or a Response has no member to give it away.
  if (!isPlainObject(decision)) {
    throw new TypeError('authorizeUpload must give true, a plain object, or something falsy')
  }
  const permission: Permission = decision
  checkOptions('The result of authorizeUpload', permission, rules)
  if (permission.key !== undefined && permission.prefix !== undefined) {
    throw new TypeError('authorizeUpload may give "key" or "prefix", but not both')
  }
  if (
    Buffer.byteLength(JSON.stringify(permission.context ?? null, refuseLosses)) > MAX_CONTEXT_BYTES
  ) {
    throw new TypeError(`uploadRoute: "context" is over ${MAX_CONTEXT_BYTES} bytes of JSON`)
  }
  return permission
}

export function chooseKey({ key, prefix = '' }: Permission, filename: string): string {
  const chosen = key ?? prefix + randomName(filename)
  checkUploadKey(chosen)
  return chosen
}

/** JSON would silently turn these into something that their types do not say. */
function refuseLosses(_name: string, value: unknown): unknown {
  const lost =
    typeof value === 'number' ? !Number.isFinite(value) : types.isMap(value) || types.isSet(value)
  if (!lost) return value
  throw new TypeError('uploadRoute: "context" must be JSON, with no Map, Set, NaN or Infinity')
}

/** Also one from another realm, as under Jest. */
function isPlainObject(value: unknown): value is object {
  return isRecord(value) && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null
}
