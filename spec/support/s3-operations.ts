// S3's calls as AWS's API reference describes them. Only forms and presigned URLs are verified.
import { randomUUID } from 'node:crypto'
import { crc32 } from 'node:zlib'
import escapeHtml from 'escape-html'
import { encodeComponent, isPresigned, readForm } from './s3-browser-requests.ts'
import { SSE } from './s3-fields.ts'
import { md5 } from './store-contract.ts'

const STORED =
  /^(cache-control|content-(type|disposition|encoding)|expires|x-amz-(meta|storage|web))/
const ECHOED = /^x-amz-server-side-encryption(?!-customer-key$|-context)/

const pick = (headers, pattern) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => pattern.test(name)))

export const elements = (values) =>
  Object.entries(values)
    .map(([name, value]) => `<${name}>${value}</${name}>`)
    .join('')

export const errorAnswer = (status, Code, more) => ({
  status,
  body: `<Error>${elements({ Code, Message: 'Internal words', ...more })}</Error>`,
})

export const result = (values) => ({ body: elements({ Result: elements(values) }) })

export const crc32Of = (bytes) =>
  Buffer.from(crc32(bytes).toString(16).padStart(8, '0'), 'hex').toString('base64')

export function operationOf({ method, headers }, query) {
  const copies = 'x-amz-copy-source' in headers
  if (query.has('session')) return 'session'
  if (query.has('list-type')) return 'list'
  if (query.has('tagging')) return method === 'GET' ? 'getTags' : 'putTags'
  if (query.has('uploads')) return method === 'GET' ? 'listUploads' : 'create'
  if (!query.has('uploadId')) return copies ? 'copy' : method.toLowerCase()
  return { PUT: copies ? 'copyPart' : 'part', POST: 'complete', DELETE: 'abort' }[method]
}

const verified = (run) => (call, bytes) => {
  const { 'content-md5': claimedMd5, 'x-amz-checksum-crc32': claimedCrc } = call.headers
  const bad =
    (claimedMd5 && Buffer.from(claimedMd5, 'base64').toString('hex') !== md5(bytes)) ||
    (claimedCrc && claimedCrc !== crc32Of(bytes))
  return bad ? errorAnswer(400, 'BadDigest') : run(call, bytes)
}

const verifiedIfPresigned = (run) => (call) =>
  call.query.has('X-Amz-Signature') && !isPresigned(call)
    ? errorAnswer(403, 'AccessDenied')
    : run(call)

function customerKeyRefusal(object, given) {
  const needed = object.headers[`${SSE}-customer-key`]
  if (needed === given) return undefined
  return needed && given ? errorAnswer(403, 'AccessDenied') : errorAnswer(400, 'InvalidRequest')
}

function list(objects, { path, query }) {
  const start = `/${path.split('/')[1]}/`
  const token = query.get('continuation-token')
  const after = token ? Buffer.from(token, 'hex') : Buffer.from(query.get('start-after') ?? '')
  const matches = [...objects]
    .filter(([name]) => name.startsWith(start))
    .map(([name, object]) => [decodeURIComponent(name.slice(start.length)), object])
    .filter(([key]) => key.startsWith(query.get('prefix') ?? ''))
    .filter(([key]) => Buffer.compare(Buffer.from(key), after) > 0)
    .sort(([one], [other]) => Buffer.compare(Buffer.from(one), Buffer.from(other)))
  const page = matches.slice(0, Number(query.get('max-keys') ?? 1000))
  const contents = page.map(([key, { bytes, modified = new Date(0) }]) => {
    const Key = encodeURIComponent(key).replaceAll('%20', '+')
    const entry = { Key, Size: bytes.length, LastModified: modified.toISOString() }
    return elements({ Contents: elements(entry) })
  })
  const IsTruncated = page.length < matches.length
  const next = IsTruncated && { NextContinuationToken: Buffer.from(page.at(-1)[0]).toString('hex') }
  const ListBucketResult =
    elements({ EncodingType: 'url', IsTruncated, ...next }) + contents.join('')
  return { body: elements({ ListBucketResult }) }
}

function listUploads(uploads, { path, query }) {
  const start = `/${path.split('/')[1]}/`
  const order = (Key, UploadId) => Buffer.from(`${Key}\0${UploadId}`)
  const after = order(query.get('key-marker') ?? '', query.get('upload-id-marker') ?? '')
  const matches = [...uploads]
    .filter(([, upload]) => upload.path.startsWith(start))
    .map(([UploadId, upload]) => [decodeURIComponent(upload.path.slice(start.length)), UploadId])
    .filter(([Key]) => Key.startsWith(query.get('prefix') ?? ''))
    .filter((name) => Buffer.compare(order(...name), after) > 0)
    .sort((one, other) => Buffer.compare(order(...one), order(...other)))
  const page = matches.slice(0, Number(query.get('max-uploads') ?? 1000))
  const entries = page.map(([key, UploadId]) => {
    const Initiated = uploads.get(UploadId).initiated.toISOString()
    return elements({ Upload: elements({ Key: escapeHtml(key), UploadId, Initiated }) })
  })
  const IsTruncated = page.length < matches.length
  const [key, NextUploadIdMarker] = page.at(-1) ?? []
  const next = IsTruncated && { NextKeyMarker: escapeHtml(key), NextUploadIdMarker }
  const ListMultipartUploadsResult = elements({ IsTruncated, ...next }) + entries.join('')
  return { body: elements({ ListMultipartUploadsResult }) }
}

export function operations(objects, uploads) {
  const publish = ({ path, headers }, object) => {
    if (headers['if-none-match'] && objects.has(path)) return errorAnswer(412, 'PreconditionFailed')
    objects.set(path, { ...object, modified: new Date(new Date().toUTCString()) })
    return { headers: { etag: object.etag, ...pick(object.headers, ECHOED) } }
  }
  const put = (call, bytes) =>
    publish(call, { headers: call.headers, bytes, etag: `"${md5(bytes)}"` })
  const withObject = (run) => (call) =>
    objects.has(call.path) ? run(call, objects.get(call.path)) : errorAnswer(404, 'NoSuchKey')
  const withUpload = (run) => (call, body) => {
    const id = call.query.get('uploadId')
    return uploads.has(id) ? run(call, body, uploads.get(id), id) : errorAnswer(404, 'NoSuchUpload')
  }
  const get = withObject(({ headers, query }, object) => {
    const refusal = customerKeyRefusal(object, headers[`${SSE}-customer-key`])
    if (refusal) return refusal
    const { etag, bytes, modified = new Date(0) } = object
    const kept = { ...pick(object.headers, STORED), ...pick(object.headers, ECHOED) }
    const all = { ...kept, etag, 'last-modified': modified.toUTCString() }
    for (const [name, value] of query) if (name.startsWith('response-')) all[name.slice(9)] = value
    if (!headers.range) return { headers: all, body: bytes }
    const [start, end] = headers.range.match(/\d+/g).map(Number)
    if (start >= bytes.length) return errorAnswer(416, 'InvalidRange')
    all['content-range'] = `bytes ${start}-${Math.min(end, bytes.length - 1)}/${bytes.length}`
    return { status: 206, headers: all, body: bytes.subarray(start, end + 1) }
  })
  const withSource = (run) => (call) => {
    const source = objects.get(`/${call.headers['x-amz-copy-source']}`)
    if (!source) return errorAnswer(404, 'NoSuchKey')
    const condition = call.headers['x-amz-copy-source-if-match']
    if (condition && condition !== source.etag) return errorAnswer(412, 'PreconditionFailed')
    const key = call.headers['x-amz-copy-source-server-side-encryption-customer-key']
    return customerKeyRefusal(source, key) ?? run(call, source.bytes)
  }
  const part = withUpload(({ query }, bytes, { parts }) => {
    parts[query.get('partNumber') - 1] = bytes
    return { headers: { etag: `"${md5(bytes)}"` } }
  })
  const withEtagInBody = (answer) =>
    answer.status ? answer : { ...answer, ...result({ ETag: answer.headers.etag }) }

  return {
    get: verifiedIfPresigned(get),
    head: verifiedIfPresigned(get),
    async post(call, body) {
      const { refusal, key, fields, bytes } = await readForm(call, body)
      if (refusal) return errorAnswer(...refusal)
      const path = `/${call.path.split('/')[1]}/${key.split('/').map(encodeComponent).join('/')}`
      return { ...put({ path, headers: fields }, bytes), status: 204 }
    },
    listUploads: (call) => listUploads(uploads, call),
    list: (call) => list(objects, call),
    put: verified(put),
    part: verified(part),
    copy: withSource((call, bytes) => withEtagInBody(put(call, bytes))),
    copyPart: withSource((call, bytes) => {
      const range = call.headers['x-amz-copy-source-range']
      if (!range) return withEtagInBody(part(call, bytes))
      const [start, end] = range.match(/\d+/g).map(Number)
      if (end >= bytes.length) return errorAnswer(400, 'InvalidArgument')
      return withEtagInBody(part(call, bytes.subarray(start, end + 1)))
    }),
    delete({ path, headers }) {
      const changed = headers['if-match'] && headers['if-match'] !== objects.get(path)?.etag
      if (changed) return errorAnswer(412, 'PreconditionFailed')
      objects.delete(path)
      return { status: 204 }
    },
    putTags: () => ({}),
    getTags: withObject((call, { headers }) => {
      const tags = [...new URLSearchParams(headers['x-amz-tagging'])]
      const TagSet = tags.map(([Key, Value]) => elements({ Tag: elements({ Key, Value }) }))
      return { body: elements({ Tagging: elements({ TagSet: TagSet.join('') }) }) }
    }),
    create({ path, headers }) {
      const UploadId = randomUUID()
      uploads.set(UploadId, { path, headers, parts: [], initiated: new Date() })
      return { headers: pick(headers, ECHOED), ...result({ UploadId }) }
    },
    complete: withUpload((call, body, { headers, parts }, id) => {
      const listed = String(body).match(/<Part>.*?<\/Part>/g)
      const needsCrc = headers['x-amz-checksum-algorithm'] === 'CRC32'
      const fits = (bytes, at) =>
        listed[at]?.includes(md5(bytes)) && (!needsCrc || listed[at].includes(crc32Of(bytes)))
      if (!parts.every(fits)) return errorAnswer(400, 'InvalidPart')
      const etag = `"${md5(Buffer.from(parts.map(md5).join(''), 'hex'))}-${parts.length}"`
      const answer = publish(call, { headers, bytes: Buffer.concat(parts), etag })
      if (!answer.status) uploads.delete(id)
      return withEtagInBody(answer)
    }),
    abort: withUpload((call, body, upload, id) => (uploads.delete(id), { status: 204 })),
    session() {
      const Expiration = new Date(Date.now() + 300_000).toISOString()
      const keys = { AccessKeyId: 'session', SecretAccessKey: 'secret', SessionToken: 'token' }
      return result({ Credentials: elements({ ...keys, Expiration }) })
    },
  }
}
