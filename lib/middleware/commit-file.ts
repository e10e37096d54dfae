import type { IncomingMessage } from 'node:http'
import { checkOptions } from '../options.js'
import { notOneFile } from '../protocol/errors.js'
import type { Middleware } from '../request/app-types.js'
import { stateOf } from '../request/upload-state.js'
import { step } from './step.js'

const STEP = 'commitFile()'

/** Publishes what `policyStorage` has staged, and fills in `req.file`. */
export function commitFile(options: Record<string, never> = {}): Middleware {
  checkOptions('commitFile', options, {})
  return step(async (req: IncomingMessage & { file?: object }) => {
    const state = stateOf(req, STEP)
    const { body, filename } = state.need('form', STEP)
    state.checkAlive()
    if (body.piped && !req.file && !state.progress.staged) {
      throw notOneFile(0, "The route's multer skipped the file.")
    }
    const staged = state.need('staged', STEP)
    if (staged.size !== body.completeSize) throw new Error('Multer did not pass on the whole file')
    state.progress.staged = undefined
    state.commitBegun = true

    const object = (state.progress.object = await staged.commit())
    const names = {
      originalname: state.progress.granted?.members.filename ?? filename ?? '',
      mimetype: object.contentType,
    }
    req.file = Object.assign({}, req.file, object, names)
  })
}
