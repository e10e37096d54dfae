import { guessType } from '../file-types/labels.js'
import type { TypeList } from '../file-types/type-list.js'
import { checkGivenFields } from '../forms/validate-form.js'
import { S3Error } from '../protocol/errors.js'
import type { Fields } from '../protocol/fields.js'
import { readContentMd5 } from '../protocol/object/checksum-fields.js'
import { readObjectFields } from '../protocol/object/object-fields.js'
import { REDIRECT_FIELDS } from '../protocol/urls.js'
import { FORM_ID_FIELD } from '../stores/writing/form-id.js'
import { inlineDisposition } from './filename.js'

/** Fields that come from the app, and not from a client's form. */
type GivenFields = Readonly<Record<string, string>>

const ANSWER_FIELDS = [...REDIRECT_FIELDS, 'success_action_status']

/** Throws a TypeError for fields that an app may not give. */
export function checkFieldNames(owner: string, fields: GivenFields = {}): void {
  for (const name of Object.keys(fields)) {
    const lowerCase = name.toLowerCase()
    if (ANSWER_FIELDS.includes(lowerCase)) {
      throw new TypeError(
        `${owner}: "${name}" would be ignored, since it shapes only S3's own answer`,
      )
    }
    if (lowerCase.startsWith('x-upload-') || lowerCase === FORM_ID_FIELD) {
      throw new TypeError(`${owner}: the field "${name}" is the route's own`)
    }
  }
  checkGivenFields(owner, fields)
}

/** A file's type and name, then the app's fields. A later one replaces its namesake, in any case. */
export function fieldsForFile(
  file: { key: string; filename: string; contentType: string },
  typeList: TypeList | undefined,
  given: readonly (GivenFields | undefined)[],
): GivenFields {
  // With a list of types, the upload settles an unknown one from the file's bytes.
  const type = typeList ? file.contentType : guessType(file)
  const own = {
    ...(type && { 'Content-Type': type }),
    'Content-Disposition': inlineDisposition(file.filename),
  }
  const entries = [own, ...given].flatMap((layer) => Object.entries<string>(layer ?? {}))
  const latest = new Map(entries.map((entry) => [entry[0].toLowerCase(), entry]))
  return Object.fromEntries(latest.values())
}

export function inLowerCase(fields: GivenFields): Fields {
  return new Map(Object.entries(fields).map(([name, value]) => [name.toLowerCase(), value]))
}

/** Throws a TypeError if no upload could pass with these values. */
export function checkFieldValues(owner: string, fields: GivenFields = {}): void {
  try {
    const lowerCase = inLowerCase(fields)
    readObjectFields('', '', lowerCase)
    readContentMd5(lowerCase)
  } catch (cause) {
    if (!(cause instanceof S3Error)) throw cause
    const reason = [`${cause.code}.`, cause.message, cause.hint].filter(Boolean).join(' ')
    throw new TypeError(`${owner}: with these "fields", an upload would get ${reason}`, {
      cause,
    })
  }
}
