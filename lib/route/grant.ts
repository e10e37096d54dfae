import { randomUUID } from 'node:crypto'
import { anObject, checkOptions, isRecord, rule, wholeNumber, type Rules } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { checkKey } from '../protocol/object/names.js'
import { extensionOf } from './filename.js'
import type { Grant } from './types.js'

const aString = rule('a string', (value) => typeof value === 'string')

const rules: Rules<Grant> = {
  key: aString,
  prefix: aString,
  context: rule('JSON', () => true),
  fields: anObject,
  maxFileSize: wholeNumber(0),
}

/** Reads what `authorizeUpload` gave. A value that may have been meant as a refusal is a fault. */
export function readGrant(decision: unknown): Grant {
  if (!decision) throw new S3Error('AccessDenied')
  if (decision === true) return {}
  // An Error or a Response has no member to give it away.
  if (!isPlainObject(decision)) {
    throw new TypeError('authorizeUpload must give true, a plain object, or something falsy')
  }
  const grant: Grant = decision
  checkOptions('The result of authorizeUpload', grant, rules)
  if (grant.key !== undefined && grant.prefix !== undefined) {
    throw new TypeError('authorizeUpload may give "key" or "prefix", but not both')
  }
  return grant
}

export function chooseKey({ key, prefix = '' }: Grant, filename: string): string {
  const chosen = key ?? prefix + randomUUID() + extensionOf(filename)
  // A refusal and not a fault, since a key is often made from the client's text.
  checkKey(chosen)
  return chosen
}

/** Also one from another realm, as under Jest. */
function isPlainObject(value: unknown): value is object {
  return isRecord(value) && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null
}
