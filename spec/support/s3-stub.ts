import { randomUUID } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { listen } from './http.ts'
import { s3Client } from './s3-client.ts'
import { SSE } from './s3-fields.ts'
import { md5 } from './store-contract.ts'

const STORED =
  /^(cache-control|content-(type|disposition|encoding)|expires|x-amz-(meta|storage|web))/
const ECHOED = /^x-amz-server-side-encryption(?!-customer-key$|-context)/

const pick = (headers, pattern) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => pattern.test(name)))

const elements = (values) =>
  Object.entries(values)
    .map(([name, value]) => `<${name}>${value}</${name}>`)
    .join('')

export const errorAnswer = (status, Code, more) => ({
  status,
  body: `<Error>${elements({ Code, Message: 'Internal words', ...more })}</Error>`,
})

function operationOf(method, query) {
  if (query.has('tagging')) return method === 'GET' ? 'getTags' : 'putTags'
  if (query.has('uploads')) return 'create'
  if (!query.has('uploadId')) return method.toLowerCase()
  return { PUT: 'part', POST: 'complete', DELETE: 'abort' }[method]
}

/** S3's calls as AWS answers them, where that differs from Ceph. It checks no signature. */
function operations(objects, uploads) {
  const publish = ({ path, headers }, object) => {
    if (headers['if-none-match'] && objects.has(path)) return errorAnswer(412, 'PreconditionFailed')
    objects.set(path, object)
    return { headers: { etag: object.etag, ...pick(object.headers, ECHOED) } }
  }
  const get = ({ path, headers }) => {
    const object = objects.get(path)
    if (!object) return errorAnswer(404, 'NoSuchKey')
    const [needed, given] = [object.headers, headers].map((all) => all[`${SSE}-customer-key`])
    if (needed !== given) {
      return needed && given ? errorAnswer(403, 'AccessDenied') : errorAnswer(400, 'InvalidRequest')
    }
    const { etag, bytes } = object
    const kept = { ...pick(object.headers, STORED), ...pick(object.headers, ECHOED) }
    const all = { ...kept, etag, 'last-modified': 'Wed, 21 Oct 2015 07:28:00 GMT' }
    if (!headers.range) return { headers: all, body: bytes }
    const [start, end] = headers.range.match(/\d+/g).map(Number)
    if (start >= bytes.length) return errorAnswer(416, 'InvalidRange')
    all['content-range'] = `bytes ${start}-${end}/${bytes.length}`
    return { status: 206, headers: all, body: bytes.subarray(start, end + 1) }
  }
  const withUpload = (run) => (call, body) => {
    const id = call.query.get('uploadId')
    return uploads.has(id) ? run(call, body, uploads.get(id), id) : errorAnswer(404, 'NoSuchUpload')
  }
  return {
    get,
    head: get,
    put: (call, bytes) => publish(call, { headers: call.headers, bytes, etag: `"${md5(bytes)}"` }),
    delete: ({ path }) => (objects.delete(path), { status: 204 }),
    putTags: () => ({}),
    getTags({ path }) {
      const tags = [...new URLSearchParams(objects.get(path).headers['x-amz-tagging'])]
      const TagSet = tags.map(([Key, Value]) => elements({ Tag: elements({ Key, Value }) }))
      return { body: elements({ Tagging: elements({ TagSet: TagSet.join('') }) }) }
    },
    create({ headers }) {
      const UploadId = randomUUID()
      uploads.set(UploadId, { headers, parts: [] })
      return { headers: pick(headers, ECHOED), body: elements({ Result: elements({ UploadId }) }) }
    },
    part: withUpload(({ query }, bytes, { parts }) => {
      parts[query.get('partNumber') - 1] = bytes
      return { headers: { etag: `"${md5(bytes)}"` } }
    }),
    complete: withUpload((call, body, { headers, parts }, id) => {
      const etag = `"${md5(Buffer.from(parts.map(md5).join(''), 'hex'))}-${parts.length}"`
      const answer = publish(call, { headers, bytes: Buffer.concat(parts), etag })
      if (answer.status) return answer
      uploads.delete(id)
      return { ...answer, body: elements({ Result: elements({ ETag: etag }) }) }
    }),
    abort: withUpload((call, body, upload, id) => (uploads.delete(id), { status: 204 })),
  }
}

/**
 * An s3Store on a small S3 in memory. `on[operation](call)` may step in: what it gives, if
 * anything, is the answer, and `call.run()` does the usual work and gives the usual answer.
 */
export async function stubbedS3({ on = {}, client: settings, ...options } = {}) {
  const objects = new Map()
  const uploads = new Map()
  const calls = []
  const usual = operations(objects, uploads)

  async function serve(req, res) {
    const { pathname: path, searchParams: query } = new URL(req.url, 'http://127.0.0.1')
    const name = operationOf(req.method, query)
    const call = { name, path, query, headers: req.headers, req, res }
    call.attempt = Number(/\d+/.exec(req.headers['amz-sdk-request']))
    call.run = async () => usual[name](call, await buffer(req))
    calls.push(call)
    const { status = 200, headers, body = '' } = (await on[name]?.(call)) ?? (await call.run())
    res.writeHead(status, { 'content-length': Buffer.byteLength(body), ...headers }).end(body)
  }

  const endpoint = await listen((req, res) => serve(req, res).catch(() => res.destroy()))
  const credentials = { accessKeyId: 'stub', secretAccessKey: 'stub-secret', sessionToken: 'TOKEN' }
  const client = s3Client({ endpoint, region: 'us-east-1', credentials }, settings)
  onTestFinished(() => client.destroy())
  return {
    store: s3Store({ client, ...options }),
    client,
    objects,
    uploads,
    calls,
    names: () => calls.map(({ name }) => name),
    last: (wanted) => calls.findLast(({ name }) => name === wanted),
  }
}
