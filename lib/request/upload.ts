import type { IncomingMessage } from 'node:http'
import { withoutSecrets } from '../protocol/fields.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { withoutSecret } from '../protocol/policy/conditions.js'
import type { Policy } from '../protocol/policy/policy.js'
import { stateOf, type UploadState } from './upload-state.js'

/** A read-only view of an upload. It fills in as the steps run. */
export interface Upload {
  readonly requestId: string
  readonly bucket: string
  /** The form's key, after `${filename}`. The stored key is `object.key`. */
  readonly key: string
  readonly filename?: string
  /** By lower-case name. Holds no signature, token or customer key. */
  readonly fields: ReadonlyMap<string, string>
  /** Set once a signature is verified. */
  readonly accessKeyId?: string
  readonly policy?: Policy
  /** Aborts when the upload is refused or the client leaves. */
  readonly signal: AbortSignal
  /** Set after the commit. */
  readonly object?: ObjectInfo
}

export interface StoredUpload extends Upload {
  readonly object: ObjectInfo
}

const views = new WeakMap<UploadState, Upload>()

/** The upload that `readForm` found in this request. Throws if it has not run. */
export function getUpload(req: IncomingMessage): Upload {
  const state = stateOf(req, 'getUpload()')
  const view = views.get(state) ?? createView(state)
  views.set(state, view)
  return view
}

/** It hands out copies, so that nothing an app does to them can change a check. */
function createView(state: UploadState): Upload {
  const form = state.need('form', 'getUpload()')
  const { progress } = state
  return Object.freeze({
    requestId: state.requestId,
    bucket: form.bucket,
    key: form.key,
    filename: form.filename,
    get fields() {
      return withoutSecrets((progress.checked ?? form).fields)
    },
    get accessKeyId() {
      return progress.authentication?.signed ? progress.authentication.accessKeyId : undefined
    },
    get policy() {
      const policy = progress.decoded?.policy
      if (!policy) return undefined
      return {
        expiration: new Date(policy.expiration),
        conditions: policy.conditions.map(withoutSecret),
      }
    },
    get signal() {
      return state.signal
    },
    get object() {
      return progress.object
    },
  })
}
