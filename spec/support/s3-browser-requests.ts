// How S3 verifies a POST Object form and a presigned URL, going by AWS's API reference.
import { createHash, createHmac } from 'node:crypto'

export const STUB_CREDENTIALS = {
  accessKeyId: 'stub',
  secretAccessKey: 'stub-secret',
  sessionToken: 'TOKEN',
}

export const encodeComponent = (text) =>
  encodeURIComponent(text).replace(
    /[!'()*]/g,
    (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`,
  )

const scopeOf = (credential = '') => credential.split('/').slice(1)

const signatureOf = (text, credential) =>
  [...scopeOf(credential), text]
    .reduce(
      (key, data) => createHmac('sha256', key).update(data).digest(),
      `AWS4${STUB_CREDENTIALS.secretAccessKey}`,
    )
    .toString('hex')

/** Gives the `key`, `fields` and `bytes` of a form, or the status and code of its `refusal`. */
export async function readForm({ path, headers }, body) {
  const form = await new Response(body, {
    headers: { 'content-type': headers['content-type'] },
  }).formData()
  const entries = [...form].map(([name, value]) => [name.toLowerCase(), value])
  const at = entries.findIndex(([name]) => name === 'file')
  if (at < 0) return { refusal: [400, 'InvalidArgument'] }
  const bytes = Buffer.from(await entries[at][1].arrayBuffer())
  const {
    policy = '',
    'x-amz-signature': signature,
    ...fields
  } = Object.fromEntries(entries.slice(0, at))
  if (signature !== signatureOf(policy, fields['x-amz-credential'])) {
    return { refusal: [403, 'SignatureDoesNotMatch'] }
  }
  const refusal = policyRefusal(
    JSON.parse(Buffer.from(policy, 'base64')),
    { ...fields, bucket: path.split('/')[1] },
    bytes.length,
  )
  return { refusal, key: fields.key, fields, bytes }
}

function policyRefusal({ expiration, conditions }, fields, size) {
  const denied = [403, 'AccessDenied']
  if (new Date(expiration) < Date.now()) return denied
  if (fields['x-amz-security-token'] !== STUB_CREDENTIALS.sessionToken) return denied
  const uncovered = new Set(Object.keys(fields).filter((name) => !name.startsWith('x-ignore-')))
  for (const condition of conditions) {
    const [test, first, second] = Array.isArray(condition)
      ? condition
      : ['eq', ...Object.entries(condition)[0]]
    if (test === 'content-length-range') {
      if (size < first) return [400, 'EntityTooSmall']
      if (size > second) return [400, 'EntityTooLarge']
      continue
    }
    const name = first.replace('$', '').toLowerCase()
    const value = fields[name] ?? ''
    if (test === 'eq' ? value !== second : !value.startsWith(second)) return denied
    uncovered.delete(name)
  }
  return uncovered.size > 0 ? denied : undefined
}

/** Whether the URL is signed for this very request, and has not expired. */
export function isPresigned({ req, path, query, headers }) {
  const { 'X-Amz-Signature': signature, ...signed } = Object.fromEntries(query)
  const {
    'X-Amz-Date': date,
    'X-Amz-Credential': credential,
    'X-Amz-SignedHeaders': names,
  } = signed
  const request = [
    req.method,
    path,
    Object.keys(signed)
      .sort()
      .map((name) => `${encodeComponent(name)}=${encodeComponent(signed[name])}`)
      .join('&'),
    ...names.split(';').map((name) => `${name}:${headers[name]}`),
    '',
    names,
    'UNSIGNED-PAYLOAD',
  ].join('\n')
  const hash = createHash('sha256').update(request).digest('hex')
  const text = ['AWS4-HMAC-SHA256', date, scopeOf(credential).join('/'), hash].join('\n')
  const signedAt = Date.parse(date.replace(/(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:'))
  return (
    signature === signatureOf(text, credential) &&
    Date.now() <= signedAt + signed['X-Amz-Expires'] * 1000
  )
}
