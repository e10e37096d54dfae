import type { IncomingMessage } from 'node:http'
import { invalidArgument, S3Error } from '../protocol/errors.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import type { LookUp } from '../protocol/signing/credentials.js'
import { readAuthorization } from '../protocol/signing/request-authorization.js'
import { verifyRequest } from '../protocol/signing/request-verification.js'
import { parseTimestamp } from '../protocol/signing/signature.js'
import { ownOrigin, pathOf } from '../request/address.js'

/** Each makes a GET another call. A signature for GetObjectAcl must not give the object's bytes. */
const OTHER_CALLS = [
  'acl',
  'annotation',
  'attributes',
  'legal-hold',
  'part',
  'partNumber',
  'retention',
  'tagging',
  'torrent',
  'uploadId',
]

interface AskedObject {
  readonly bucket: string
  readonly key: string
  /** Whether a function of the request chose the bucket. */
  readonly bucketVaries: boolean
}

interface SignedRead {
  readonly key: string
  readonly query: URLSearchParams
  /** In milliseconds. Undefined for an SDK's own call, which is signed in a header. */
  readonly linkEnds: number | undefined
}

/** Verifies the request's signature, and gives what it covers. Undefined if there is none. */
export async function verifySignedRead<Req extends IncomingMessage & { originalUrl?: string }>(
  req: Req,
  { bucket, key, bucketVaries }: AskedObject,
  lookUp: LookUp<Req>,
): Promise<SignedRead | undefined> {
  const { method = '', url = '', originalUrl = url, headers } = req
  const query = new URLSearchParams(/\?[^#]*/.exec(originalUrl)?.[0])
  const signature = readAuthorization(query, headers)
  if (!signature) return undefined

  const host = ownOrigin(req).replace(/^https?:\/\//, '')
  const path = pathOf(originalUrl)
  const credentials = await lookUp(signature.accessKeyId, req)
  verifyRequest(signature, { method, host, path, query, headers, bucket, key }, credentials)
  checkCall(query)
  const { timestamp, expiresIn, signedHeaders } = signature
  const linkEnds =
    expiresIn === undefined ? undefined : parseTimestamp(timestamp) + expiresIn * 1000
  if (!signedHeaders) return { key, query, linkEnds }

  const mountPath = path.slice(0, -pathOf(url).length)
  if (bucketVaries) checkBucketIsSigned(bucket, host, mountPath)
  // Express 4 counts a key's leading slash as part of the mount path.
  const lostSlash = mountPath.endsWith('/') && path.endsWith(pathOf(url))
  return { key: lostSlash ? `/${key}` : key, query, linkEnds }
}

function checkCall(query: URLSearchParams): void {
  const name = OTHER_CALLS.find((each) => query.has(each))
  if (name) throw invalidArgument(name, undefined, `The parameter '${name}' is not supported.`)
  // Some SDKs name the call, which also gives away one that is newer than the list.
  const call = query.get('x-id') ?? 'GetObject'
  if (call === 'GetObject' || call === 'HeadObject') return
  throw invalidArgument('x-id', call, 'Only GetObject and HeadObject are supported.')
}

/** A store gives only the current version of an object. S3 calls an unversioned one `null`. */
export function checkVersion({ versionId = 'null' }: ObjectInfo, asked: string | undefined): void {
  if (asked === undefined || asked === versionId) return
  throw new S3Error('NoSuchVersion', { hint: 'Only the current version is served.' })
}

/** An SDK signs the host and the path. A bucket chosen by anything else could be swapped. */
function checkBucketIsSigned(bucket: string, host: string, mountPath: string): void {
  const hostname = host.replace(/:\d+$/, '')
  if (`${hostname}.`.startsWith(`${bucket}.`) || mountPath.split('/').includes(bucket)) return
  throw new S3Error('AccessDenied', {
    hint: "The signature does not cover the bucket: neither the URL's host nor its path names it.",
  })
}
