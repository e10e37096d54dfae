import type { IncomingMessage, ServerResponse } from 'node:http'
import type { CorsOptions } from 'cors'
import { aFunction, anObject, checkOptions, pickOptions, type Rules } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { checkKey } from '../protocol/object/names.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import {
  aCredentialsSource,
  toLookUp,
  type CredentialsSource,
} from '../protocol/signing/credentials.js'
import { pathOf } from '../request/address.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { aBucket, resolveBucket, type BucketOption } from '../request/bucket.js'
import { crossOrigin } from '../response/cross-origin.js'
import { createErrorHandler, errorRules, type ErrorOptions } from '../response/error-response.js'
import { toDictionaryMode } from '../runtime/dictionary-mode.js'
import { nextTurn } from '../runtime/next-turn.js'
import { isRouteHandler } from '../runtime/route-handler.js'
import { aStore, type Store } from '../stores/store.js'
import { askApp, hasPublicAcl, isPublic, type CheckAccess } from './access.js'
import { aDirectDownloads, createRedirect, type DirectDownloads } from './direct-downloads.js'
import { readParameters } from './parameters.js'
import { sendObject } from './send-object.js'
import { checkVersion, verifySignedRead } from './signed-read.js'

export interface ServeObjectsOptions<
  Req extends IncomingMessage = AppRequest,
> extends ErrorOptions<Req> {
  store: Store
  bucket: BucketOption<Req>
  /** Who may read what without a signature. By default, anyone may read what is `public-read`. */
  authorize?: (object: ObjectInfo, req: Req) => boolean | Promise<boolean>
  /** A link or a request that is signed with these may read its object. */
  credentials?: CredentialsSource<Req>
  /** Options of the `cors` package. */
  cors?: CorsOptions
  /** On `s3Store`: sends an allowed reader to the bucket, with a URL that lasts four hours by default. */
  directDownloads?: DirectDownloads
}

const rules: Rules<ServeObjectsOptions> = {
  ...errorRules,
  store: aStore,
  bucket: aBucket,
  authorize: aFunction,
  credentials: aCredentialsSource,
  cors: anObject,
  directDownloads: aDirectDownloads,
}

const CORS_DEFAULTS: CorsOptions = {
  methods: 'GET,HEAD',
  exposedHeaders: ['ETag', 'Accept-Ranges', 'Content-Range', 'Content-Disposition'],
}

/** Serves GET and HEAD below the path it is mounted on, so that an upload's `Location` works. */
export function serveObjects<Req extends IncomingMessage = AppRequest>(
  options: ServeObjectsOptions<Req>,
): Middleware {
  return createObjectServer('serveObjects', options)
}

/** `owner` is the function that the app called, for errors. */
export function createObjectServer<Req extends IncomingMessage>(
  owner: string,
  options: ServeObjectsOptions<Req>,
): Middleware {
  checkOptions(owner, options, rules)
  const { store, authorize } = options
  const findCredentials = options.credentials && toLookUp(owner, options.credentials)
  const cors = options.cors && crossOrigin(owner, { ...CORS_DEFAULTS, ...options.cors })
  const redirectUntil = createRedirect(owner, store, options.directDownloads)
  const bucketVaries = typeof options.bucket === 'function'
  const handleError = createErrorHandler(owner, pickOptions<ErrorOptions<Req>>(options, errorRules))

  async function serve(req: Req, res: ServerResponse, path: string): Promise<void> {
    toDictionaryMode(req, 'httpVersion')
    toDictionaryMode(res, 'sendDate')
    await nextTurn()
    const named = decodeKey(path)
    const bucket = await resolveBucket(options.bucket, req)
    const signed =
      findCredentials &&
      (await verifySignedRead(req, { bucket, key: named, bucketVaries }, findCredentials))
    const parameters = readParameters(req.headers, signed?.query)
    const { customerKey, versionId } = parameters
    const key = signed?.key ?? named
    const lookup = { store, bucket, key, customerKey, trusted: Boolean(signed) }

    const checkAccess: CheckAccess = async (object) => {
      checkVersion(object, versionId)
      if (signed) return 'private'
      if (authorize) return askApp(() => authorize(object, req), res)
      if (!hasPublicAcl(object)) throw new S3Error('AccessDenied')
      return isPublic(object) ? 'public' : 'private'
    }
    // An SDK follows no redirect.
    const redirect = signed && !signed.linkEnds ? undefined : redirectUntil?.(signed?.linkEnds)
    return sendObject(req, res, { lookup, parameters, checkAccess, redirect })
  }

  return (req, res, next) => {
    const path = pathOf(req.url).slice(1)
    const handled = req.method === 'GET' || req.method === 'HEAD' || (cors && isPreflight(req))
    if (!handled || path === '') return next()
    const fail = (error: unknown): void => handleError(error, req, res)
    if (isRouteHandler(req, next)) {
      return fail(new Error(`Mount ${owner}() with use(), not a route`))
    }
    const proceed = (error?: unknown): void => {
      if (error) fail(error)
      else serve(req as Req, res, path).catch(fail)
    }
    if (cors) cors(req, res, proceed)
    else proceed()
  }
}

/** A preflight for another method belongs to whatever handles that method. */
function isPreflight({ method, headers }: IncomingMessage): boolean {
  const asked = headers['access-control-request-method'] ?? 'GET'
  return method === 'OPTIONS' && (asked === 'GET' || asked === 'HEAD')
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
