import type { IncomingMessage, ServerResponse } from 'node:http'
import { isRecord, wholeNumber } from '../../options.js'
import { S3Error } from '../../protocol/errors.js'
import type { Middleware } from '../../request/app-types.js'
import { hasResponseBegun } from '../../request/response-state.js'
import { findState } from '../../request/upload-state.js'
import { createErrorHandler } from '../../response/error-response.js'
import { requestIdOf, setHeaders } from '../../response/send.js'
import { settledWithin } from '../../stores/races.js'
import { checkSupport, storeFault } from '../../stores/store-errors.js'
import { conflict } from '../../stores/writing/commit-rule.js'
import { targetOf, type Grant } from '../grant.js'
import type { IssueTicket } from '../issue-form.js'
import { badRequest, jsonEndpoint, sendJson } from '../json-endpoint.js'
import { mountUrl } from '../mount.js'
import { GRACE, OWNER, type RouteSettings } from '../options.js'
import { sendResult } from '../send-result.js'
import { Completions } from './completions.js'
import { refusalFor, uploadOfKey } from './folder.js'
import { Listeners } from './listeners.js'
import { isPartRequest, listParts, receivePart } from './part-forms.js'
import { readPartsSettings, type PartsSettings } from './settings.js'
import { PartsSweeper } from './sweep.js'
import { signTicket, verifyTicket } from './ticket.js'
import { UploadInParts } from './upload-in-parts.js'

interface PartsEndpoints {
  readonly issueTicket: IssueTicket
  /** Parts are posted to the mount path, as single forms are. */
  receivePartOr(receiveUpload: Middleware): Middleware
  readonly handlers: Record<'parts' | 'complete' | 'cancel', Middleware>
}

type Action = (
  upload: UploadInParts,
  res: ServerResponse,
  json: Record<string, unknown>,
) => Promise<void>

/** With `directUploads`, a smaller file is not worth the further requests. */
const MAX_INDIRECT_BYTES = 256 * 1024
/** How long a request waits for a completion, in milliseconds: less than any proxy does. */
const PATIENCE = 20_000

/** What `resumable` adds to a route. */
export function resumableEndpoints(route: RouteSettings): PartsEndpoints | undefined {
  const settings = readPartsSettings(route)
  return settings && createEndpoints(settings)
}

function createEndpoints(settings: PartsSettings): PartsEndpoints {
  const { route, store, partSize, direct } = settings
  const listeners = new Listeners(route)
  const sweeper = new PartsSweeper(store)
  const completions = new Completions()
  // `listeners` tells the app, so this only answers.
  const refuse = createErrorHandler(OWNER, {
    errorFormat: route.errorFormat,
    onError: () => undefined,
  })
  const sweep = (bucket: string, req: IncomingMessage): void =>
    sweeper.visit(bucket, (error) => listeners.tellFault(storeFault(error), req))

  function issueTicket(
    grant: Grant,
    req: IncomingMessage,
    wantsParts: boolean,
  ): object | undefined {
    const partsBucket = settings.bucket ?? grant.bucket
    sweep(partsBucket, req)
    if (!wantsParts || grant.size.max <= (direct ? MAX_INDIRECT_BYTES : partSize)) return undefined
    const { object } = targetOf(grant, route.maxFileSize)
    // A ticket is remembered by the browser, so it holds no key.
    if (object.customerKey !== undefined) return undefined
    checkSupport(store, object)
    const { signer } = route
    const end = Math.min(
      Date.now() + settings.expiresIn * 1000,
      Number(signer.expiration ?? Infinity),
    )
    const expires = Math.ceil(end / 1000)
    const { accessKeyId } = signer
    const ticket = {
      version: 1,
      accessKeyId,
      grant,
      partSize,
      partsBucket,
      direct,
      expires,
    } as const
    return {
      ticket: signTicket(ticket, signer, req),
      partSize,
      direct,
      expiresAt: new Date(expires * 1000),
      url: mountUrl(req),
    }
  }

  function withTicket(action: Action): Middleware {
    return jsonEndpoint(route, async (json, req, res) => {
      if (!isRecord(json) || typeof json.ticket !== 'string') throw badRequest('Send { ticket }.')
      const ticket = await verifyTicket(json.ticket, route, req)
      const requestId = requestIdOf(req, res)
      if (!hasResponseBegun(res)) setHeaders(res, requestId, [])
      const upload = new UploadInParts(settings, listeners, ticket, req, requestId)
      sweep(ticket.partsBucket, req)
      await action(upload, res, json).catch((error: unknown) => {
        upload.report(error)
        refuse(error, req, res)
      })
    })
  }

  const parts: Action = async (upload, res, json) => {
    const from = json.from ?? 1
    const aPart = wholeNumber(1, upload.folder.count)
    if (!aPart.accepts(from))
      return refuse(badRequest(`"from" must be ${aPart.expects}.`), upload.req, res)
    await sendJson(upload.req, res, 200, await listParts(upload, from as number))
  }

  const complete: Action = async (upload, res) => {
    const { req } = upload
    const { completion, forget } = completions.join(upload)
    const settled = await settledWithin(PATIENCE, completion.outcome)
    if (!settled) return sendJson(req, res, 202, {})
    if (!res.destroyed && !req.socket.destroyed) forget()
    if (settled.status === 'rejected') return refuse(settled.reason, req, res)
    await sendResult(route, req, res, settled.value)
  }

  const cancel: Action = async (upload, res) => {
    const { folder, req, view } = upload
    upload.checkExpiry(GRACE)
    const cancelled = { outcome: 'cancelled' } as const
    const isFirst = !(await folder.readMarker()) && (await folder.mark(cancelled))
    // A completion that has not begun to commit by now will find the marker.
    const isTooLate =
      !completions.stop(view.id, refusalFor(cancelled)) ||
      (await upload.findObject()) !== undefined ||
      (await folder.readMarker())?.outcome === 'completed'
    if (isTooLate) return refuse(conflict('The upload has been completed.'), req, res)
    await upload.removeParts()
    if (isFirst) upload.report(new S3Error('UploadCancelled', { reason: 'incomplete' }))
    await sendJson(req, res, 200, {})
  }

  return {
    issueTicket,
    handlers: {
      parts: withTicket(parts),
      complete: withTicket(complete),
      cancel: withTicket(cancel),
    },
    receivePartOr(receiveUpload) {
      const receive = receivePart(settings)
      return (req, res, next) => {
        if (!isPartRequest(req)) return receiveUpload(req, res, next)
        receive(req, res, (error) => {
          if (!error) return
          const state = findState(req)
          if (!hasResponseBegun(res)) setHeaders(res, requestIdOf(req, res), [])
          listeners.tellPartFault(
            error,
            req,
            uploadOfKey(state?.progress.checked?.object.key ?? '')?.id,
          )
          refuse(error, req, res)
        })
      }
    },
  }
}
