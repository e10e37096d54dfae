import { checkOptions } from '../options.js'
import { parsePolicy } from '../protocol/policy/policy.js'
import type { Middleware } from '../request/app-types.js'
import { stateOf } from '../request/upload-state.js'
import { step } from './step.js'

const STEP = 'decodePolicy()'

/** Decodes the form's policy, if it has one, into `getUpload(req).policy`. */
export function decodePolicy(options: Record<string, never> = {}): Middleware {
  checkOptions('decodePolicy', options, {})
  return step((req) => {
    const state = stateOf(req, STEP)
    const text = state.need('form', STEP).fields.get('policy')
    state.checkAlive()
    state.progress.decoded = { policy: text === undefined ? undefined : parsePolicy(text) }
    return undefined
  })
}
