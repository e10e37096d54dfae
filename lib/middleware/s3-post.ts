import type { IncomingMessage, ServerResponse } from 'node:http'
import type { CorsOptions } from 'cors'
import { storageRules, type StorageOptions } from '../engine/options.js'
import { aBoolean, aFunction, anObject, checkOptions, pickOptions, type Rules } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { isAtMountPath } from '../request/address.js'
import type { AppRequest, AppResponse, Middleware, Next } from '../request/app-types.js'
import { getUpload, type StoredUpload, type Upload } from '../request/upload.js'
import { crossOrigin } from '../response/cross-origin.js'
import {
  createErrorHandler,
  respondErrorRules,
  type RespondErrorOptions,
} from '../response/error-response.js'
import { reportIfAbandoned, reportRefusal } from '../response/report.js'
import { toS3Error } from '../response/to-s3-error.js'
import { decodePolicy } from './decode-policy.js'
import {
  enforceConditions,
  enforceConditionsRules,
  type EnforceConditionsOptions,
} from './enforce-conditions.js'
import { readFields, readFormRules, type ReadFormOptions } from './read-form.js'
import {
  respondSuccess,
  respondSuccessRules,
  type RespondSuccessOptions,
} from './respond-success.js'
import { chain, step } from './step.js'
import { storeFile } from './store-file.js'
import {
  verifySignature,
  verifySignatureRules,
  type VerifySignatureOptions,
} from './verify-signature.js'

export interface S3PostOptions<
  Req extends IncomingMessage = AppRequest,
  Res extends ServerResponse = AppResponse,
>
  extends
    ReadFormOptions<Req>,
    VerifySignatureOptions<Req>,
    EnforceConditionsOptions<Req>,
    StorageOptions<Req>,
    RespondSuccessOptions<Req>,
    RespondErrorOptions<Req> {
  /** Options of the `cors` package. `ETag` and `Location` are exposed by default. */
  cors?: CorsOptions
  /** Runs once the form has passed, before a byte is stored. Throw, or answer, to refuse. */
  beforeUpload?: (upload: Upload, req: Req, res: Res) => unknown
  /** Runs after the commit, and may send its own response. If it throws, the object stays. */
  afterUpload?: (upload: StoredUpload, req: Req, res: Res) => unknown
  /** Leaves errors to the app's own handler. */
  passErrors?: boolean
}

const rules: Rules<S3PostOptions> = {
  ...readFormRules,
  ...verifySignatureRules,
  ...enforceConditionsRules,
  ...storageRules,
  ...respondSuccessRules,
  ...respondErrorRules,
  cors: anObject,
  beforeUpload: aFunction,
  afterUpload: aFunction,
  passErrors: aBoolean,
}

/** An S3 POST Object endpoint: the chain of all the steps, at the path it is mounted on. */
export function s3Post<
  Req extends IncomingMessage = AppRequest,
  Res extends ServerResponse = AppResponse,
>(
  options: S3PostOptions<Req, Res>,
): (req: IncomingMessage, res: ServerResponse, next?: Next) => void {
  checkOptions('s3Post', options, rules)
  checkCombinations(options)
  const { beforeUpload, afterUpload, passErrors, onRefused } = options
  const steps: (Middleware | undefined)[] = [
    options.cors &&
      crossOrigin('s3Post', {
        methods: 'POST',
        exposedHeaders: ['ETag', 'Location'],
        ...options.cors,
      }),
    readFields(pickOptions<ReadFormOptions<Req>>(options, readFormRules)),
    verifySignature(pickOptions<VerifySignatureOptions<Req>>(options, verifySignatureRules)),
    decodePolicy(),
    enforceConditions(pickOptions<EnforceConditionsOptions<Req>>(options, enforceConditionsRules)),
    beforeUpload &&
      step(async (req, res) => {
        await beforeUpload(getUpload(req), req as Req, res as Res)
      }),
    storeFile(pickOptions<StorageOptions<Req>>(options, storageRules)),
    afterUpload &&
      step(async (req, res) => {
        await afterUpload(getUpload(req) as StoredUpload, req as Req, res as Res)
      }),
    respondSuccess(pickOptions<RespondSuccessOptions<Req>>(options, respondSuccessRules)),
  ]
  const upload = chain(steps.filter((present) => present !== undefined))
  const handleError = createErrorHandler(
    's3Post',
    pickOptions<RespondErrorOptions<Req>>(options, respondErrorRules),
  )

  return (req, res, next) => {
    const handled = req.method === 'POST' || (req.method === 'OPTIONS' && options.cors)
    if (handled && isAtMountPath(req, next)) {
      if (onRefused) reportIfAbandoned(onRefused, req, res)
      upload(req, res, (error) => {
        if (!passErrors || !next) return handleError(error, req, res)
        if (onRefused) reportRefusal(onRefused, toS3Error(error), req)
        next(error)
      })
    } else if (next) {
      next()
    } else {
      handleError(
        new S3Error('MethodNotAllowed', { details: { Method: req.method ?? '' } }),
        req,
        res,
      )
    }
  }
}

function checkCombinations<Req extends IncomingMessage, Res extends ServerResponse>(
  options: S3PostOptions<Req, Res>,
): void {
  if (options.anonymous && (options.session ?? options.singleUse)) {
    throw new TypeError(
      's3Post: an unsigned form ("anonymous") cannot pass "session" or "singleUse"',
    )
  }
  if (options.passErrors && (options.errorFormat ?? options.onError)) {
    throw new TypeError('s3Post: with "passErrors", "errorFormat" and "onError" would do nothing')
  }
}
