// Where AWS, R2 and B2 differ from s3-operations.ts, going by their documents and users' reports.
// A profile gets each call, and `run()` to do the usual work.
import { randomBytes, randomUUID } from 'node:crypto'
import { gunzipSync } from 'node:zlib'
import { SSE } from './s3-fields.ts'
import { elements, errorAnswer } from './s3-operations.ts'

export const DIRECTORY_BUCKET = 'fast--use1-az4--x-s3'

const WRITES = ['put', 'copy', 'complete']
const READS = ['get', 'head']
const notImplemented = () => errorAnswer(501, 'NotImplemented')
const metadataOf = (headers) =>
  Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-'))

/** AWS and R2 decode RFC 2047 words as they store them, and encode in their own way. */
function recodeMetadata(headers) {
  let size = 0
  for (const [name, value] of metadataOf(headers)) {
    const text = value.replace(/=\?UTF-8\?Q\?(.*?)\?=/g, (_, word) =>
      decodeURIComponent(word.replaceAll('%', '%25').replaceAll('=', '%').replaceAll('_', ' ')),
    )
    const encoded = `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`
    headers[name] = /^[ -~]*$/.test(text) ? text.trim() : encoded
    size += Buffer.byteLength(name.slice('x-amz-meta-'.length) + text)
  }
  return size
}

function directoryRefusal({ name, headers, query }) {
  if (headers['content-md5'] || headers['x-amz-tagging'] || /Tags$/.test(name)) {
    return notImplemented()
  }
  if (name !== 'list') return undefined
  if (query.has('start-after')) return notImplemented()
  return /(^|\/)$/.test(query.get('prefix') ?? '') ? undefined : errorAnswer(400, 'InvalidRequest')
}

/**
 * A new bucket with versioning and Object Lock, for an account with the guide's policy.
 * `denies` takes actions from that. With `terse`, a denial names no action, as between accounts.
 * `kms` is the bucket's default encryption.
 */
export function aws({ denies = [], terse = false, kms = false } = {}) {
  const denied = (action) => {
    const who = 'User: arn:aws:iam::111122223333:user/app'
    const Message = terse
      ? 'Access Denied'
      : `${who} is not authorized to perform: ${action} on resource`
    return errorAnswer(403, 'AccessDenied', { Message })
  }

  function refusal(call, objects) {
    const { name, path, headers, query } = call
    const reading = { getTags: 's3:GetObjectTagging', get: 's3:GetObject', head: 's3:GetObject' }[
      name
    ]
    const action = name === 'list' || (reading && !objects.has(path)) ? 's3:ListBucket' : reading
    if (denies.includes(action)) return denied(action)
    if (name === 'getTags' && query.has('versionId')) return denied('s3:GetObjectVersionTagging')
    if (![undefined, 'bucket-owner-full-control'].includes(headers['x-amz-acl'])) {
      return errorAnswer(400, 'AccessControlListNotSupported')
    }
    if (headers[`${SSE}-customer-key`] && !reading) {
      const Message = 'This bucket has blocked upload requests with Customer provided keys (SSE-C)'
      return errorAnswer(403, 'AccessDenied', { Message })
    }
    const checked = headers['content-md5'] || headers['x-amz-checksum-crc32']
    if (['put', 'part'].includes(name) && !checked) return errorAnswer(400, 'InvalidRequest')
    if (
      name === 'copy' &&
      objects.get(`/${headers['x-amz-copy-source']}`)?.bytes.length > 2 ** 30 * 5
    ) {
      return errorAnswer(400, 'InvalidRequest')
    }
    return recodeMetadata(headers) > 2048 ? errorAnswer(400, 'MetadataTooLarge') : undefined
  }

  return (call, run, { objects }) => {
    const { name, path, headers } = call
    const directory = path.startsWith(`/${DIRECTORY_BUCKET}`)
    const refused = refusal(call, objects) ?? (directory ? directoryRefusal(call) : undefined)
    if (refused) return refused
    if (['put', 'copy', 'create'].includes(name)) headers[SSE] ??= kms ? 'aws:kms' : 'AES256'
    const answer = run()
    if (answer.status >= 400) return name === 'complete' ? { ...answer, status: 200 } : answer
    if (name === 'list' && directory) {
      const entries = answer.body.match(/<Contents>.*?<\/Contents>/g) ?? []
      return { body: answer.body.replace(entries.join(''), entries.toReversed().join('')) }
    }
    if (![...WRITES, ...READS, 'getTags'].includes(name)) return answer

    const object = objects.get(path)
    if (WRITES.includes(name)) {
      object.version = randomUUID()
      if (directory || object.headers[SSE] !== 'AES256') {
        const etag = object.etag.replace(/[\da-f]{32}/, randomBytes(16).toString('hex'))
        answer.body = answer.body?.replace(object.etag, etag)
        answer.headers.etag = object.etag = etag
      }
    }
    const count = new URLSearchParams(object.headers['x-amz-tagging']).size
    const more = {
      ...(object.version && { 'x-amz-version-id': object.version }),
      ...(count > 0 && READS.includes(name) && { 'x-amz-tagging-count': count }),
    }
    return { ...answer, headers: { ...answer.headers, ...more } }
  }
}

export function r2({ name, headers, query }, run, { uploads }) {
  const unknown = ['x-amz-tagging', 'x-amz-tagging-directive', 'x-amz-website-redirect-location']
  if (/Tags$/.test(name) || unknown.some((header) => header in headers)) return notImplemented()
  if (headers['content-md5'] && headers['x-amz-checksum-crc32']) {
    return errorAnswer(400, 'InvalidRequest')
  }
  if (name === 'complete') {
    const sizes = uploads.get(query.get('uploadId')).parts.map(({ length }) => length)
    if (new Set(sizes.slice(0, -1)).size > 1) return errorAnswer(400, 'InvalidPart')
  }
  recodeMetadata(headers)
  const unpacks = READS.includes(name) && !headers['accept-encoding']?.includes('gzip')
  const answer = run()
  if (!unpacks || answer.headers?.['content-encoding'] !== 'gzip') return answer
  delete headers.range
  const { headers: stored, body } = run()
  delete stored['content-encoding']
  return { headers: { ...stored, etag: `W/${stored.etag}` }, body: gunzipSync(body), chunked: true }
}

export function b2({ name, headers }, run) {
  if (headers['if-none-match'] || (name === 'delete' && headers['if-match']))
    return notImplemented()
  if (name === 'putTags') return notImplemented()
  if (name === 'getTags') return { body: elements({ Tagging: elements({ TagSet: '' }) }) }
  const unknown = ['x-amz-tagging', 'x-amz-website-redirect-location']
  return unknown.some((header) => header in headers) ? errorAnswer(400, 'InvalidArgument') : run()
}
