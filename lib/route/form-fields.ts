import { checkGivenFields } from '../forms/validate-form.js'
import { S3Error } from '../protocol/errors.js'
import type { Fields } from '../protocol/fields.js'
import { METADATA_PREFIX, readObjectFields } from '../protocol/object/object-fields.js'
import { REDIRECT_FIELDS } from '../protocol/urls.js'
import { FORM_ID_ENTRY } from './form-id.js'

export type GivenFields = Readonly<Record<string, string>>

export const FORM_ID_FIELD = METADATA_PREFIX + FORM_ID_ENTRY
const ANSWER_FIELDS = [...REDIRECT_FIELDS, 'success_action_status']

/** Throws a TypeError for fields that an app may not give to a route. */
export function checkFieldNames(fields: GivenFields = {}): void {
  for (const name of Object.keys(fields)) {
    const lowerCase = name.toLowerCase()
    if (ANSWER_FIELDS.includes(lowerCase)) {
      throw new TypeError(`uploadRoute: "${name}" would be ignored, since a route answers in JSON`)
    }
    if (lowerCase.startsWith('x-upload-') || lowerCase === FORM_ID_FIELD) {
      throw new TypeError(`uploadRoute: the field "${name}" is the route's own`)
    }
  }
  checkGivenFields(fields)
}

/** A later field replaces an earlier one of the same name, in any case. */
export function mergeFields(...layers: (GivenFields | undefined)[]): GivenFields {
  const entries = layers.flatMap((layer) => Object.entries(layer ?? {}))
  const latest = new Map(entries.map((entry) => [entry[0].toLowerCase(), entry]))
  return Object.fromEntries(latest.values())
}

export function inLowerCase(fields: GivenFields): Fields {
  return new Map(Object.entries(fields).map(([name, value]) => [name.toLowerCase(), value]))
}

/** Throws a TypeError if no upload could pass with these values. */
export function checkFieldValues(fields: GivenFields = {}): void {
  try {
    readObjectFields('', '', inLowerCase(fields))
  } catch (cause) {
    if (!(cause instanceof S3Error)) throw cause
    const reason = [`${cause.code}.`, cause.message, cause.hint].filter(Boolean).join(' ')
    throw new TypeError(`uploadRoute: with these "fields", an upload would get ${reason}`, {
      cause,
    })
  }
}
