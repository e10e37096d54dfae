import { inLowerCase } from '../engine/given-fields.js'
import type { Target } from '../engine/plan.js'
import { signForm, type Form } from '../forms/create-form.js'
import { checkFormSize } from '../forms/validate-form.js'
import { CUSTOMER_KEY_FIELD, FILENAME_VARIABLE } from '../protocol/fields.js'
import { readObjectFields } from '../protocol/object/object-fields.js'
import { fieldOf, type SizeRange } from '../protocol/policy/conditions.js'
import type { Match, Policy } from '../protocol/policy/policy.js'
import { credentialsForMount } from './mount.js'
import { OWNER, type RouteSettings } from './options.js'

/** All that `authorizeUpload` allowed for one file. A form and a ticket both carry it, signed. */
export interface Grant {
  readonly id: string
  readonly bucket: string
  readonly key: string
  /** As the app spelled them. */
  readonly fields: Readonly<Record<string, string>>
  readonly size: SizeRange
  readonly filename: string
  readonly context?: unknown
}

const GRANT_FIELD = 'x-upload-route'
/** Room for the largest key, fields and context, escaped, in the form and again in its policy. */
export const MAX_FORM_BYTES = 128 * 1024

/** The single form. Its own fields repeat the grant's, for clients and hooks that read them. */
export function formFor(grant: Grant, settings: RouteSettings, mount: string): Form {
  const { bucket, key, size } = grant
  const fields = Object.entries(grant.fields)
  // Hooks may log the grant's field, so a customer key stays in its own.
  const shown = fields.filter(([name]) => name.toLowerCase() !== CUSTOMER_KEY_FIELD)
  const json = JSON.stringify({ ...grant, fields: Object.fromEntries(shown) })
  const form = signForm({
    url: mount,
    bucket,
    credentials: credentialsForMount(settings.signer, 'form', mount),
    key: standIn(key),
    fields: {
      ...Object.fromEntries(fields.map(([name, value]) => [name, standIn(value)])),
      [GRANT_FIELD]: json.replaceAll('${', '\\u0024{'),
    },
    conditions: [['content-length-range', size.min, size.max]],
    expiresIn: settings.expiresIn,
  })
  checkFormSize(OWNER, form.fields, MAX_FORM_BYTES)
  return form
}

/** A field would not arrive as signed with `${filename}`, which is expanded, or a line break. */
function standIn(value: string): string {
  return value.replaceAll(FILENAME_VARIABLE, '__filename_').replace(/[\r\n]/g, ' ')
}

/** The grant in a policy whose signature has passed. */
export function grantIn({ conditions }: Policy): Grant {
  const valueOf = (name: string): string | undefined =>
    (conditions.find((condition) => fieldOf(condition) === name) as Match | undefined)?.[2]
  const grant = JSON.parse(valueOf(GRANT_FIELD) ?? '') as Grant
  const customerKey = valueOf(CUSTOMER_KEY_FIELD)
  if (customerKey === undefined) return grant
  return { ...grant, fields: { ...grant.fields, [CUSTOMER_KEY_FIELD]: customerKey } }
}

/** The limit of the server that takes the file holds too. */
export function targetOf(grant: Grant, maxFileSize: number): Target {
  const fields = inLowerCase(grant.fields)
  return {
    object: readObjectFields(grant.bucket, grant.key, fields),
    fields,
    size: { min: grant.size.min, max: Math.min(grant.size.max, maxFileSize) },
    filename: grant.filename,
  }
}
