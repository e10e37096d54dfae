import type { IncomingMessage } from 'node:http'
import type { CorsOptions } from 'cors'
import { storageRules, type StorageOptions } from '../engine/options.js'
import {
  aFunction,
  anObject,
  either,
  listOf,
  required,
  rule,
  wholeNumber,
  type Rules,
} from '../options.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { someCredentials, type Credentials } from '../protocol/signing/signature.js'
import type { AppRequest } from '../request/app-types.js'
import { aBucket, type BucketOption } from '../request/bucket.js'
import { someOrigins, type TrustedOrigins } from '../request/origins.js'
import type { StoredUpload } from '../request/upload.js'
import { respondErrorRules, type RespondErrorOptions } from '../response/error-response.js'
import type { ContextOf, Decision, RequestedFile } from './types.js'

export interface UploadRouteOptions<
  Req extends IncomingMessage = AppRequest,
  Given extends Decision = Decision,
  Result = unknown,
>
  extends Omit<StorageOptions<Req>, 'key'>, RespondErrorOptions<Req> {
  bucket: BucketOption<Req>
  /** The first signs, and all verify. */
  credentials: Credentials | readonly Credentials[]
  /** Decides who gets a form. Anything falsy is a 403. Write it above `afterUpload`. */
  authorizeUpload: (file: RequestedFile, req: Req) => Given | Promise<Given>
  /** Runs once the file is stored, and again if it is sent again. Its value is the `result`. */
  afterUpload?: (
    upload: StoredUpload & { readonly filename: string; readonly context: ContextOf<Given> },
    req: Req,
  ) => Result
  /** Who may read without a link. By default, anyone may read a `public-read` object. */
  authorizeRead?: (object: ObjectInfo, req: Req) => boolean | Promise<boolean>
  /** In bytes. Default 5 GiB. */
  maxFileSize?: number
  /** Signed into every form, such as `{ acl: 'public-read' }`. */
  fields?: Readonly<Record<string, string>>
  /** How long a form is good for, in seconds. Default 600. */
  expiresIn?: number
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
  Required<Pick<UploadRouteOptions, 'maxFileSize' | 'expiresIn' | 'errorFormat'>> & {
    /** The credentials that sign forms and links. */
    readonly signer: Credentials
  }

export const OWNER = 'uploadRoute'
export const STEP = 'uploadRoute()'

export const routeRules: Rules<UploadRouteOptions & Pick<StorageOptions, 'key'>> = {
  ...storageRules,
  ...respondErrorRules,
  key: rule('left out: "authorizeUpload" gives the key', () => false),
  bucket: aBucket,
  credentials: required(
    either(someCredentials, { ...listOf(someCredentials), expects: 'a list of those' }),
  ),
  authorizeUpload: required(aFunction),
  afterUpload: aFunction,
  authorizeRead: aFunction,
  maxFileSize: wholeNumber(0),
  fields: anObject,
  expiresIn: wholeNumber(1, 2 ** 32),
  trustedOrigins: someOrigins,
  cors: anObject,
  location: aFunction,
}

export function withDefaults(options: UploadRouteOptions<IncomingMessage>): RouteSettings {
  const { maxFileSize = 5 * 1024 ** 3, expiresIn = 600, errorFormat = 'json' } = options
  const [signer] = [options.credentials].flat() as [Credentials]
  return { ...options, maxFileSize, expiresIn, errorFormat, signer }
}
