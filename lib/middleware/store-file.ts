import type { IncomingMessage } from 'node:http'
import { Readable, type Writable } from 'node:stream'
import multer from 'multer'
import { resolveOptions, type StorageOptions } from '../engine/options.js'
import { engineFor, type StorageEngine } from '../engine/policy-storage.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import type { FormBody } from '../request/form-body.js'
import { setRequestBody } from '../request/request-body.js'
import { refuse, stateOf } from '../request/upload-state.js'
import { endTypeOverride } from '../runtime/multer-headers.js'
import { commitFile } from './commit-file.js'
import { chain, step } from './step.js'

const STEP = 'storeFile()'

/** What our own multer gets for a request, so that the real one needs no patch. */
class StandInRequest extends Readable {
  readonly real: IncomingMessage
  readonly form: FormBody
  readonly headers: IncomingMessage['headers']
  file: object | undefined

  constructor(real: IncomingMessage, form: FormBody) {
    super()
    this.real = real
    this.form = form
    this.headers = { 'content-type': form.canonical.contentType, 'transfer-encoding': 'chunked' }
  }

  /** It is empty: the form is written straight to multer's parser. */
  override _read(): void {
    this.push(null)
  }
}

/** Streams the file through multer into the store, and commits it once the request has passed. */
export function storeFile<Req extends IncomingMessage = AppRequest>(
  options: StorageOptions<Req>,
): Middleware {
  return storeWith(engineFor(resolveOptions('storeFile', options)))
}

export function storeWith(engine: StorageEngine): Middleware {
  const realOf = (standIn: unknown): IncomingMessage => (standIn as StandInRequest).real
  const storage: StorageEngine = {
    _handleFile: (standIn, ...rest) => engine._handleFile(realOf(standIn), ...rest),
    _removeFile: (standIn, ...rest) => engine._removeFile(realOf(standIn), ...rest),
  }
  const streamHandler = (standIn: StandInRequest, parser: Writable): void =>
    standIn.form.pipe(parser)
  // Multer is typed for Express, but needs only a stream with headers.
  const parse = multer({ storage, streamHandler } as multer.Options).single('file') as unknown as (
    standIn: StandInRequest,
    res: undefined,
    done: (error?: unknown) => void,
  ) => void

  return chain([
    step((req) => {
      const state = stateOf(req, STEP)
      state.need('checked', STEP)
      state.checkAlive()
      // `readForm()` cannot know that no multer of the app's follows.
      endTypeOverride(req)
      setRequestBody(req, state)
      return undefined
    }),
    (req: IncomingMessage & { file?: object }, _res, next) => {
      const standIn = new StandInRequest(req, stateOf(req, STEP).need('form', STEP).body)
      parse(standIn, undefined, (error) => {
        if (error) return refuse(req, error, next)
        req.file = standIn.file
        next()
      })
    },
    commitFile(),
  ])
}
