import type { IncomingMessage } from 'node:http'
import type { CorsOptions } from 'cors'
import {
  resolveOptions,
  storageRules,
  type StorageOptions,
  type StorageSettings,
} from '../engine/options.js'
import {
  aBoolean,
  aFunction,
  anObject,
  aTimeout,
  either,
  listOf,
  pickOptions,
  required,
  rule,
  wholeNumber,
  type Rules,
} from '../options.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { DEFAULT_MAX_FILE_SIZE } from '../protocol/policy/conditions.js'
import { toLookUp, type LookUp } from '../protocol/signing/credentials.js'
import { MAX_LINK_SECONDS } from '../protocol/signing/request-signature.js'
import { someCredentials, type Credentials } from '../protocol/signing/signature.js'
import type { AppRequest } from '../request/app-types.js'
import { aBucket, type BucketOption } from '../request/bucket.js'
import { someOrigins, type TrustedOrigins } from '../request/origins.js'
import { respondErrorRules, type ErrorOptions } from '../response/error-response.js'
import type { OnRefused } from '../response/report.js'
import { aDirectDownloads, type DirectDownloads } from '../serving/direct-downloads.js'
import type {
  ContextOf,
  Decision,
  RefusedUpload,
  RequestedFile,
  ResumableOptions,
  RouteUpload,
} from './types.js'

export interface UploadRouteOptions<
  Req extends IncomingMessage = AppRequest,
  Given extends Decision = Decision,
  Result = unknown,
  // Its own parameter, so that a hook above `authorizeUpload` does not settle `Given` too early.
  Context = ContextOf<Given>,
>
  extends Omit<StorageOptions<Req, RouteUpload<Context>>, 'key'>, ErrorOptions<Req> {
  bucket: BucketOption<Req>
  /** The first signs, and all verify. */
  credentials: Credentials | readonly Credentials[]
  /** Decides who gets a form. Anything falsy is a 403. Write it above the other hooks. */
  authorizeUpload: (file: RequestedFile, req: Req) => Given | Promise<Given>
  /** Runs before bytes are stored, and before parts are joined. Throw, or give `false`, to refuse. */
  beforeUpload?: (upload: RouteUpload<Context>, req: Req) => unknown
  /** Runs once the file is stored, and again if it is sent again. Its value is the `result`. */
  afterUpload?: (
    upload: RouteUpload<ContextOf<Given>> & { readonly object: ObjectInfo },
    req: Req,
  ) => Result
  /** Hears once of each upload that was refused, cancelled or cut off. */
  onRefused?: OnRefused<Req, RefusedUpload<Context>>
  /** Who may read without a link. By default, anyone may read a `public-read` object. */
  authorizeRead?: (object: ObjectInfo, req: Req) => boolean | Promise<boolean>
  /** In bytes. Default 5 GiB. */
  maxFileSize?: number
  /** Signed into every form, such as `{ acl: 'public-read' }`. */
  fields?: Readonly<Record<string, string>>
  /** How long a form is good for, in seconds. Default 600. */
  expiresIn?: number
  /** How long the link in a private upload's answer works, in seconds. Default 600; 0 for no link. */
  linkExpiresIn?: number
  /** How long the client may send nothing, in milliseconds. Default 60,000. */
  idleTimeout?: number
  /** Takes large files in parts, which can be resumed. */
  resumable?: boolean | ResumableOptions
  /** On `s3Store`: parts go from the browser to the bucket. It implies `resumable`. */
  directUploads?: boolean
  /** On `s3Store`: readers are sent to the bucket. */
  directDownloads?: DirectDownloads
  /** The other origins whose pages may ask for a form. */
  trustedOrigins?: TrustedOrigins
  /** Options of the `cors` package. */
  cors?: CorsOptions
  /** The object's plain URL, when it is not under the route's: on a CDN, say. */
  location?: (object: ObjectInfo, req: Req) => string | Promise<string>
  /** Default `'json'`. Uppy's S3 plugin needs `'xml'`. */
  errorFormat?: 'xml' | 'json'
}

/** The options with their defaults filled in. */
export type RouteSettings = UploadRouteOptions<IncomingMessage> &
  Required<
    Pick<UploadRouteOptions, 'maxFileSize' | 'expiresIn' | 'linkExpiresIn' | 'errorFormat'>
  > & {
    /** The credentials that sign forms and links. */
    readonly signer: Credentials
    readonly lookUp: LookUp<IncomingMessage>
    readonly storage: StorageSettings<IncomingMessage>
  }

export const OWNER = 'uploadRoute'
export const STEP = 'uploadRoute()'
/** For how many milliseconds after it expires a form or a ticket still answers for its file. */
export const GRACE = 3_600_000

export const routeRules: Rules<UploadRouteOptions & Pick<StorageOptions, 'key'>> = {
  ...storageRules,
  ...respondErrorRules,
  key: rule('left out: "authorizeUpload" gives the key', () => false),
  bucket: aBucket,
  credentials: required(
    either(someCredentials, { ...listOf(someCredentials), expects: 'a list of those' }),
  ),
  authorizeUpload: required(aFunction),
  beforeUpload: aFunction,
  afterUpload: aFunction,
  authorizeRead: aFunction,
  maxFileSize: wholeNumber(0),
  fields: anObject,
  expiresIn: wholeNumber(1, 2 ** 32),
  linkExpiresIn: wholeNumber(0, MAX_LINK_SECONDS),
  idleTimeout: aTimeout,
  resumable: either(aBoolean, anObject),
  directUploads: aBoolean,
  directDownloads: aDirectDownloads,
  trustedOrigins: someOrigins,
  cors: anObject,
  location: aFunction,
}

export function withDefaults(options: UploadRouteOptions<IncomingMessage>): RouteSettings {
  const {
    maxFileSize = DEFAULT_MAX_FILE_SIZE,
    expiresIn = 600,
    linkExpiresIn = 600,
    errorFormat = 'json',
  } = options
  const [signer] = [options.credentials].flat() as [Credentials]
  const lookUp = toLookUp(OWNER, options.credentials)
  // The route gives these hooks nothing but a `RouteUpload`.
  const storage = resolveOptions(
    OWNER,
    pickOptions(options as StorageOptions<IncomingMessage>, storageRules),
  )
  return { ...options, maxFileSize, expiresIn, linkExpiresIn, errorFormat, signer, lookUp, storage }
}
