import { S3Error } from '../protocol/errors.js'
import {
  FILENAME_VARIABLE,
  NONCE_FIELD,
  SESSION_FIELD,
  SIGNING_FIELDS,
} from '../protocol/fields.js'
import { MAX_HEAD_BYTES } from '../protocol/multipart/form-head.js'
import { readContentMd5 } from '../protocol/object/checksum-fields.js'
import { checkKey } from '../protocol/object/names.js'
import { readObjectFields } from '../protocol/object/object-fields.js'
import { fieldOf, holds, intersectRanges } from '../protocol/policy/conditions.js'
import type { Match, Range } from '../protocol/policy/policy.js'
import { originOf, REDIRECT_FIELDS } from '../protocol/urls.js'

const RESERVED = new Set([...SIGNING_FIELDS, 'bucket', 'key', 'file', NONCE_FIELD, SESSION_FIELD])
/** A browser's boundary line and part header, without the field's name. */
const PART_OVERHEAD = 90

function invalidForm(reason: string, owner = 'createForm'): TypeError {
  return new TypeError(`${owner}: ${reason}`)
}

export function checkGivenFields(owner: string, fields: Readonly<Record<string, unknown>>): void {
  const seen = new Set<string>()
  for (const [name, value] of Object.entries(fields)) {
    const lowerCase = name.toLowerCase()
    if (!/^[\w!#$&'*+.^`|~[\]:-]+$/.test(name))
      throw invalidForm(`"${name}" is not a safe field name`, owner)
    if (RESERVED.has(lowerCase))
      throw invalidForm(`"${name}" cannot be set through "fields"`, owner)
    if (seen.has(lowerCase)) throw invalidForm(`the field "${name}" is given twice`, owner)
    if (typeof value !== 'string' || !value.isWellFormed()) {
      throw invalidForm(`the field "${name}" must be a string`, owner)
    }
    if (REDIRECT_FIELDS.includes(lowerCase) && value !== '' && !originOf(value)) {
      throw invalidForm(
        `"${name}" would be ignored: it must be an absolute http or https URL`,
        owner,
      )
    }
    seen.add(lowerCase)
  }
}

export function checkFormSize(
  owner: string,
  fields: Readonly<Record<string, string>>,
  limit: number,
): void {
  let size = 2 * PART_OVERHEAD
  for (const [name, value] of Object.entries(fields)) {
    size += PART_OVERHEAD + name.length + Buffer.byteLength(value)
  }
  if (size <= limit) return
  throw invalidForm(`the form and its policy would be over the ${limit / 1024} KB limit`, owner)
}

/** Throws for a form that no client could get through. */
export function validateForm(
  signed: Readonly<Record<string, string>>,
  conditions: readonly (Match | Range)[],
): void {
  const fields = new Map(Object.entries(signed).map(([name, value]) => [name.toLowerCase(), value]))
  checkFormSize('createForm', signed, MAX_HEAD_BYTES)
  const { min, max } = intersectRanges(conditions, Infinity)
  if (min > max) throw invalidForm('no size is within all the ranges')
  for (const condition of conditions) {
    const name = fieldOf(condition) ?? ''
    const value = fields.get(name)
    if (value !== undefined && !couldHold(condition, name, value)) {
      throw invalidForm(`the field "${name}" breaks a given condition`)
    }
  }

  // Fields that the client adds may complete the others, as a checksum does its algorithm.
  const open = conditions.some((condition) => {
    const name = fieldOf(condition)
    return name?.startsWith('x-amz-') && !name.startsWith('x-amz-meta-') && !fields.has(name)
  })
  checkValues(
    new Map([...fields].map(([name, value]) => [name, value.replace(FILENAME_VARIABLE, 'x')])),
    open,
  )
}

function couldHold(condition: Match | Range, name: string, value: string): boolean {
  const [prefix = '', suffix] = value.split(FILENAME_VARIABLE)
  if (suffix === undefined) return holds(condition, new Map([[name, value]]))
  const expected = String(condition[2])
  if (condition[0] === 'eq' && !expected.endsWith(suffix)) return false
  if (condition[0] === 'starts-with' && prefix.startsWith(expected)) return true
  // The filename would have to supply the rest, and it holds no folders.
  return expected.startsWith(prefix) && !/[/\\]|\$\{filename\}/.test(expected.slice(prefix.length))
}

function checkValues(fields: ReadonlyMap<string, string>, keyOnly: boolean): void {
  try {
    const key = fields.get('key') ?? ''
    checkKey(key)
    if (keyOnly) return
    readObjectFields(fields.get('bucket') ?? '', key, fields)
    readContentMd5(fields)
  } catch (error) {
    if (!(error instanceof S3Error)) throw error
    throw invalidForm(
      `the form would get ${error.code}. ${error.message} ${error.hint ?? ''}`.trim(),
    )
  }
}
