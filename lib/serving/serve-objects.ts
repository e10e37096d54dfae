import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { aFunction, checkOptions, pickOptions, type Rules } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import {
  checkPreconditions,
  isNotModified,
  readRange,
} from '../protocol/object/conditional-requests.js'
import { readCustomerKey } from '../protocol/object/encryption-fields.js'
import { checkKey } from '../protocol/object/names.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { isRouteHandler, pathOf } from '../request/address.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { aBucket, resolveBucket, type BucketOption } from '../request/bucket.js'
import { createErrorHandler, errorRules, type ErrorOptions } from '../response/error-response.js'
import { storeFault } from '../stores/store-errors.js'
import { aStore, type Store } from '../stores/store.js'
import { isPublic, sendNotModified, sendObject } from './send-object.js'

export interface ServeObjectsOptions<
  Req extends IncomingMessage = AppRequest,
> extends ErrorOptions<Req> {
  store: Store
  bucket: BucketOption<Req>
  /** Who may read what. By default, anyone may read `public-read` and `public-read-write`. */
  authorize?: (object: ObjectInfo, req: Req) => boolean | Promise<boolean>
}

const rules: Rules<ServeObjectsOptions> = {
  ...errorRules,
  store: aStore,
  bucket: aBucket,
  authorize: aFunction,
}

/** How often to start again when the object is replaced between the look at it and the read. */
const ATTEMPTS = 5

/** Serves GET and HEAD below the path it is mounted on, so that an upload's `Location` works. */
export function serveObjects<Req extends IncomingMessage = AppRequest>(
  options: ServeObjectsOptions<Req>,
): Middleware {
  checkOptions('serveObjects', options, rules)
  const { store, authorize = isPublic } = options
  const handleError = createErrorHandler(
    'serveObjects',
    pickOptions<ErrorOptions<Req>>(options, errorRules),
  )

  async function serve(req: Req, res: ServerResponse, key: string): Promise<void> {
    const bucket = await resolveBucket(options.bucket, req)
    const customerKey = readCustomerKey((name) => req.headers[name]?.toString())
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const object = await store.head(bucket, key, { customerKey }).catch(hideRefusal)
      if (!object || !(await authorize(object, req))) throw new S3Error('AccessDenied')
      checkPreconditions(req.headers, object)
      if (isNotModified(req.headers, object)) return sendNotModified(res, object)
      const range = readRangeFor(req, res, object)
      if (req.method === 'HEAD') return sendObject(req, res, { object, range, customerKey })

      const found = await store.get(bucket, key, { customerKey, range }).catch(allowForChange)
      if (found && isSameVersion(found, object)) {
        return sendObject(req, res, { object, range, customerKey, body: found.body })
      }
      discard(found?.body)
    }
    throw new S3Error('SlowDown', { hint: 'The object keeps being replaced.' })
  }

  return (req, res, next) => {
    const path = pathOf(req.url).slice(1)
    if ((req.method !== 'GET' && req.method !== 'HEAD') || path === '') return next()
    const serving = async (): Promise<void> => {
      if (isRouteHandler(req, next)) throw new Error('Mount serveObjects() with use(), not a route')
      await serve(req as Req, res, decodeKey(path))
    }
    serving().catch((error: unknown) => handleError(error, req, res))
  }
}

function decodeKey(path: string): string {
  let key
  try {
    key = decodeURIComponent(path)
  } catch {
    throw new S3Error('InvalidURI')
  }
  checkKey(key)
  return key
}

/** A missing or wrong customer key must look like a missing object, or it would show one exists. */
function hideRefusal(error: unknown): undefined {
  const fault = storeFault(error)
  if (fault.status >= 500 || fault.code === 'NoSuchBucket') throw fault
  return undefined
}

/** These refusals mean that another object has taken the key since `head`. */
function allowForChange(error: unknown): undefined {
  const fault = storeFault(error)
  if (['AccessDenied', 'InvalidRequest', 'InvalidRange'].includes(fault.code)) return undefined
  throw fault
}

function readRangeFor(
  req: IncomingMessage,
  res: ServerResponse,
  object: ObjectInfo,
): ReturnType<typeof readRange> {
  try {
    return readRange(req.headers, object)
  } catch (error) {
    res.setHeader('Content-Range', `bytes */${object.size}`)
    throw error
  }
}

function isSameVersion(one: ObjectInfo, other: ObjectInfo): boolean {
  return (
    one.etag === other.etag &&
    one.acl === other.acl &&
    one.lastModified.getTime() === other.lastModified.getTime()
  )
}

function discard(body: Readable | undefined): void {
  body?.on('error', () => undefined).destroy()
}
