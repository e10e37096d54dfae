import { buffer } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { listen } from './http.ts'
import { STUB_CREDENTIALS } from './s3-browser-requests.ts'
import { s3Client } from './s3-client.ts'
import { operationOf, operations } from './s3-operations.ts'

export { errorAnswer } from './s3-operations.ts'

/**
 * An s3Store on a small S3 in memory. `on[operation](call)` may step in: what it gives, if
 * anything, is the answer, and `call.run()` does the usual work and gives the usual answer.
 * `profile` is one of s3-profiles.ts. `sdk` is an `S3` and an `s3Store` of another SDK version.
 */
export async function stubbedS3({ on = {}, profile, sdk, client: settings, ...options } = {}) {
  const objects = new Map()
  const uploads = new Map()
  const calls = []
  const usual = operations(objects, uploads)

  async function serve(req, res) {
    const { pathname, searchParams: query } = new URL(req.url, 'http://127.0.0.1')
    // The SDK doubles this slash for a directory bucket at an IP address.
    const path = pathname.replace('--x-s3//', '--x-s3/')
    const name = operationOf(req, query)
    const call = { name, path, query, headers: req.headers, req, res }
    call.attempt = Number(/\d+/.exec(req.headers['amz-sdk-request']))
    call.run = async () => {
      const bytes = await buffer(req)
      const run = () => usual[name](call, bytes)
      return profile ? profile(call, run, { objects, uploads }) : run()
    }
    calls.push(call)
    const answer = (await on[name]?.(call)) ?? (await call.run())
    const { status = 200, headers, body = '', chunked } = answer
    const length = chunked ? {} : { 'content-length': Buffer.byteLength(body) }
    res.writeHead(status, { ...length, ...headers }).end(body)
  }

  const endpoint = await listen((req, res) => serve(req, res).catch(() => res.destroy()))
  const credentials = { ...STUB_CREDENTIALS }
  const client = s3Client({ endpoint, region: 'us-east-1', credentials }, settings, sdk?.S3)
  onTestFinished(() => client.destroy())
  return {
    store: (sdk?.s3Store ?? s3Store)({ client, ...options }),
    client,
    endpoint,
    objects,
    uploads,
    calls,
    names: () => calls.map(({ name }) => name),
    last: (wanted) => calls.findLast(({ name }) => name === wanted),
  }
}
