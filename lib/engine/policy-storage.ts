import { createHash } from 'node:crypto'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import type { Ledger } from '../ledgers/ledger.js'
import { S3Error, toError } from '../protocol/errors.js'
import type { AppRequest } from '../request/app-types.js'
import { hasResponseBegun } from '../request/response-state.js'
import { findState, isAnsweredByApp, stateOf, type UploadState } from '../request/upload-state.js'
import { getUpload } from '../request/upload.js'
import { areChunksUnshared } from '../runtime/chunk-ownership.js'
import type { CommitSettings } from '../stores/writing/commit-rule.js'
import type { ObjectWrite } from '../stores/writing/object-write.js'
import type { WritePlan } from '../stores/writing/write-plan.js'
import { resolveOptions, type StorageOptions, type StorageSettings } from './options.js'
import { planUpload, readChosenKey } from './plan.js'

/** Multer's `StorageEngine`, typed without Express. */
export interface StorageEngine<File = { stream: Readable }> {
  _handleFile(
    req: IncomingMessage,
    file: File,
    callback: (error: Error | null, info?: { size: number }) => void,
  ): void
  _removeFile(req: IncomingMessage, file: unknown, callback: (error: Error | null) => void): void
}

/** Says what the file of a checked form becomes. */
type Planner<Req> = (req: Req, state: UploadState) => WritePlan | Promise<WritePlan>

const STEP = 'policyStorage()'
const COMMIT_ADVICE = 'commitFile() must follow multer({ storage: policyStorage() }).'

/** The multer storage engine. It only stages the file; `commitFile()` publishes it. */
export function policyStorage<Req extends IncomingMessage = AppRequest>(
  options: StorageOptions<Req>,
): StorageEngine {
  return engineFor(resolveOptions('policyStorage', options))
}

/** The engine that stores what the form asks for. */
export function engineFor<Req extends IncomingMessage>(
  settings: StorageSettings<Req>,
): StorageEngine {
  const { key, singleUse: ledger } = settings
  return createEngine<Req>(settings.startWrite, async (req, state) => {
    const { object: asked, fields, size } = state.need('checked', STEP)
    const { filename } = state.need('form', STEP)
    const object = key ? { ...asked, key: readChosenKey(await key(getUpload(req), req)) } : asked
    const singleUse = ledger && singleUseOf(ledger, state)
    const target = { object, fields, size, filename, singleUse }
    return planUpload(settings, target, req, () => getUpload(req))
  })
}

export function createEngine<Req extends IncomingMessage>(
  startWrite: () => ObjectWrite,
  plan: Planner<Req>,
): StorageEngine {
  async function stage(req: Req, file: Readable): Promise<{ size: number }> {
    const state = stateOf(req, STEP)
    state.need('checked', STEP)
    state.checkAlive()
    if (!state.need('form', STEP).body.piped) {
      throw new Error(`${STEP} needs multer to pipe the request. Remove its "streamHandler".`)
    }
    const write = startWrite()
    state.onAbort((reason) => {
      if (state.progress.staged) warnIfSuccess(state.res, COMMIT_ADVICE)
      return write.discard(reason)
    })
    // Multer's own `fileSize` limit cuts the stream short and gives no other sign on it.
    file.once('limit', () => void state.abort(new S3Error('EntityTooLarge')))
    const size = await write.stage(file, async () => ({
      ...(await plan(req, state)),
      areChunksUnshared: () => areChunksUnshared(req, file),
    }))
    state.checkAlive()
    state.progress.staged = { size, commit: () => write.commit() }
    return { size }
  }

  return {
    _handleFile(req, { stream }, callback) {
      const fail = async (error: unknown): Promise<void> => {
        const state = findState(req)
        await state?.abort(error)
        // Multer would pass it on, to an error handler that may cut the app's answer off.
        if (!isAnsweredByApp(state?.failure)) callback(state?.failure ?? toError(error))
      }
      void stage(req as Req, stream).then((info) => callback(null, info), fail)
    },

    _removeFile(req, _file, callback) {
      const removing = findState(req)?.abort(new S3Error('InvalidArgument'))
      void Promise.resolve(removing).then(() => callback(null))
    },
  }
}

function singleUseOf(ledger: Ledger, state: UploadState): CommitSettings['singleUse'] {
  const { fields, expires } = state.need('checked', STEP)
  const policy = fields.get('policy')
  if (!state.need('authentication', STEP).signed || policy === undefined || !expires) {
    throw new S3Error('AccessDenied', { hint: 'This route takes only signed forms.' })
  }
  return { ledger, id: createHash('sha256').update(policy).digest('hex'), expires }
}

/** Warns if a client was told of a success, though nothing committed its file. */
export function warnIfSuccess(res: ServerResponse, advice: string): void {
  if (!hasResponseBegun(res) || res.statusCode >= 400) return
  process.emitWarning(
    `The client was answered ${res.statusCode}, but its upload was DISCARDED: ${advice}`,
    { code: 'S3_POST_UNCOMMITTED' },
  )
}
