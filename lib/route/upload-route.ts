import type { IncomingMessage } from 'node:http'
import { chain } from '../middleware/step.js'
import { checkOptions } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { crossOrigin } from '../response/cross-origin.js'
import { createErrorHandler } from '../response/error-response.js'
import { isRouteHandler } from '../runtime/route-handler.js'
import { createObjectServer } from '../serving/serve-objects.js'
import { issueForm } from './issue-form.js'
import { endpointOf } from './mount.js'
import { OWNER, routeRules, withDefaults, type UploadRouteOptions } from './options.js'
import { resumableEndpoints } from './parts/endpoints.js'
import { receiveUpload } from './receive-upload.js'
import type { AfterJson, ContextOf, Decision, OnlyKnownMembers, UploadRoute } from './types.js'

/** A whole upload feature: it issues forms, takes their files, and serves the objects. */
export function uploadRoute<
  Req extends IncomingMessage = AppRequest,
  Given extends Decision = Decision,
  Result = undefined,
  Context = ContextOf<Given>,
>(
  options: UploadRouteOptions<Req, Given, Result, Context> & OnlyKnownMembers<Given>,
): UploadRoute<AfterJson<Awaited<Result>>> {
  checkOptions(OWNER, options as UploadRouteOptions<IncomingMessage>, routeRules)
  const settings = withDefaults(options as UploadRouteOptions<IncomingMessage>)
  const { store, bucket, credentials, cors, errorFormat, onError, onRefused } = settings
  const handleError = createErrorHandler(OWNER, { errorFormat, onError, onRefused })

  // A preflight for `/form` may also be one for reading the object of that name.
  const methods = 'GET,HEAD,POST'
  const exposedHeaders = ['ETag', 'Location', 'Retry-After']
  const corsSteps = cors ? [crossOrigin(OWNER, { methods, exposedHeaders, ...cors })] : []
  const parts = resumableEndpoints(settings)
  const receive = receiveUpload(settings)
  const handlers: Record<string, Middleware> = {
    '': parts ? parts.receivePartOr(receive) : receive,
    form: issueForm(settings, parts?.issueTicket),
    ...parts?.handlers,
  }
  const endpoints = new Map<string | undefined, Middleware>(
    Object.entries(handlers).map(([name, handler]) => [name, chain([...corsSteps, handler])]),
  )
  const { authorizeRead: authorize, directDownloads } = settings
  const serve = createObjectServer(OWNER, {
    store,
    bucket,
    credentials,
    authorize,
    directDownloads,
    cors,
    errorFormat,
    onError,
  })

  return (req, res, next) => {
    const fail = (error: unknown): void => handleError(error, req, res)
    const notAllowed = (): void =>
      fail(new S3Error('MethodNotAllowed', { details: { Method: req.method ?? '' } }))
    if (next && isRouteHandler(req, next)) {
      return fail(new Error('Mount uploadRoute() with use(), not a route'))
    }
    const handled = req.method === 'POST' || (req.method === 'OPTIONS' && cors)
    const endpoint = handled && endpoints.get(endpointOf(req))
    if (endpoint) endpoint(req, res, (error) => error && fail(error))
    else serve(req, res, next ?? notAllowed)
  }
}
