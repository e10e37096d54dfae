import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { S3Error, toError } from '../protocol/errors.js'
import type { AppRequest } from '../request/app-types.js'
import { hasResponseBegun } from '../request/response-state.js'
import { findState, isAnsweredByApp, stateOf, type UploadState } from '../request/upload-state.js'
import { resolveOptions, type StorageOptions, type StorageSettings } from './options.js'
import { Transfer } from './transfer.js'

/** Multer's `StorageEngine`, typed without Express. */
interface PolicyStorage {
  _handleFile(
    req: IncomingMessage,
    file: { stream: Readable },
    callback: (error: Error | null, info?: { size: number }) => void,
  ): void
  _removeFile(req: IncomingMessage, file: unknown, callback: (error: Error | null) => void): void
}

const STEP = 'policyStorage()'

/** The multer storage engine. It only stages the file; `commitFile()` publishes it. */
export function policyStorage<Req extends IncomingMessage = AppRequest>(
  options: StorageOptions<Req>,
): PolicyStorage {
  return createEngine(resolveOptions('policyStorage', options))
}

export function createEngine<Req extends IncomingMessage>(
  settings: StorageSettings<Req>,
): PolicyStorage {
  let active = 0

  function start(req: Req, file: Readable, state: UploadState): Promise<{ size: number }> {
    state.need('checked', STEP)
    state.checkAlive()
    if (!state.need('form', STEP).body.piped) {
      throw new Error(`${STEP} needs multer to pipe the request. Remove its "streamHandler".`)
    }
    if (active >= settings.maxConcurrentUploads) throw new S3Error('SlowDown')
    active++
    const transfer = new Transfer(settings, req, state, () => active--)
    // Multer's own `fileSize` limit cuts the stream short and gives no other sign on it.
    file.once('limit', () => void state.abort(new S3Error('EntityTooLarge')))
    return new Promise((resolve, reject) => {
      state.onAbort((reason) => {
        warnIfUncommitted(state)
        reject(reason)
      })
      transfer.stage(file).then(({ size }) => resolve({ size }), reject)
    })
  }

  return {
    _handleFile(req, { stream }, callback) {
      const fail = (error: unknown): void => {
        const state = findState(req)
        void Promise.resolve(state?.abort(error)).then(() => {
          // Multer would pass it on, to an error handler that may cut the app's answer off.
          if (!isAnsweredByApp(state?.failure)) callback(state?.failure ?? toError(error))
        })
      }
      try {
        start(req as Req, stream, stateOf(req, STEP)).then((info) => callback(null, info), fail)
      } catch (error) {
        fail(error)
      }
    },

    _removeFile(req, _file, callback) {
      const removing = findState(req)?.abort(new S3Error('InvalidArgument'))
      void Promise.resolve(removing).then(() => callback(null))
    },
  }
}

function warnIfUncommitted({ progress, res }: UploadState): void {
  if (!progress.staged || !hasResponseBegun(res) || res.statusCode >= 400) return
  process.emitWarning(
    `The client was answered ${res.statusCode}, but its upload was DISCARDED: commitFile() must follow multer({ storage: policyStorage() }).`,
    { code: 'S3_POST_UNCOMMITTED' },
  )
}
