/** A form's fields by lower-case name. */
export type Fields = ReadonlyMap<string, string>

export const FILENAME_VARIABLE = '${filename}'
export const TOKEN_FIELD = 'x-amz-security-token'
export const CUSTOMER_KEY_FIELD = 'x-amz-server-side-encryption-customer-key'
export const SESSION_FIELD = 'x-upload-session'
export const NONCE_FIELD = 'x-upload-nonce'

/** The fields that say who signed what. They are never expanded or joined. */
export const SIGNING_FIELDS: ReadonlySet<string> = new Set([
  'policy',
  'awsaccesskeyid',
  'signature',
  'x-amz-algorithm',
  'x-amz-credential',
  'x-amz-date',
  'x-amz-signature',
  TOKEN_FIELD,
])

export function isIgnored(name: string): boolean {
  return name.startsWith('x-ignore-')
}

export function isSecret(name: string): boolean {
  return name === TOKEN_FIELD || name === CUSTOMER_KEY_FIELD
}

/** Signers copy such a field into the policy, so the policy's text is then secret too. */
export function hasSecret(fields: Fields): boolean {
  return fields.has(TOKEN_FIELD) || fields.has(CUSTOMER_KEY_FIELD)
}

/** Whether an app may see a field, and so may log it. */
export function isShown(name: string, fields: Fields): boolean {
  if (name === 'policy') return !hasSecret(fields)
  return name !== 'signature' && name !== 'x-amz-signature' && !isSecret(name)
}

export function withoutSecrets(fields: Fields): Map<string, string> {
  return new Map([...fields].filter(([name]) => isShown(name, fields)))
}
