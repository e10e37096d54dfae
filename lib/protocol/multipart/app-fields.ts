import { SIGNING_FIELDS } from '../fields.js'
import { HEADER_PROPERTIES } from '../object/object.js'
import { REDIRECT_FIELDS } from '../urls.js'

/** One of the app's own form fields, such as a title or a CSRF token. */
export interface AppField {
  /** As the app spelled it, without `[]`. */
  readonly name: string
  readonly isList: boolean
}

/** By each lower-case name that a form may send it under. */
export type AppFields = ReadonlyMap<string, AppField>

const S3_FIELDS = new Set([
  ...SIGNING_FIELDS,
  ...REDIRECT_FIELDS,
  ...HEADER_PROPERTIES.map(([, name]) => name),
  ...'_charset_ acl bucket content-md5 file key success_action_status tagging'.split(' '),
])

/** Reads the `appFields` option. A list's items may be sent as `tags[]` or as `tags`. */
export function parseAppFields(owner: string, names: readonly string[]): AppFields {
  const fields = new Map<string, AppField>()
  for (const given of names) {
    const field = { name: given.replace(/\[\]$/, ''), isList: given.endsWith('[]') }
    const lowerCase = field.name.toLowerCase()
    const refuse = (why: string): never => {
      throw new TypeError(`${owner}: "${given}" cannot be one of the "appFields": ${why}`)
    }
    if (lowerCase === '' || lowerCase !== lowerCase.trim()) refuse('no form field has such a name')
    if (S3_FIELDS.has(lowerCase) || lowerCase.startsWith('x-amz-')) refuse('S3 acts on it')
    if (lowerCase.startsWith('x-upload-')) refuse('this package uses that prefix')
    if (fields.has(lowerCase)) refuse('it is given twice')
    fields.set(lowerCase, field)
    if (field.isList) fields.set(`${lowerCase}[]`, field)
  }
  return fields
}
