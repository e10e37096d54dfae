import type { IncomingMessage } from 'node:http'
import { withoutSecrets } from '../protocol/fields.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { withoutSecret } from '../protocol/policy/conditions.js'
import type { Policy } from '../protocol/policy/policy.js'
import { findState, stateOf, type UploadState } from './upload-state.js'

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

/** A registered symbol, so that the ESM and CommonJS builds find each other's view. */
const UPLOAD = Symbol.for('express-s3-post.upload')

type RequestWithUpload = IncomingMessage & { [UPLOAD]?: Upload }

/** The upload that `readForm` found in this request. Throws if it has not run. */
export function getUpload(req: IncomingMessage): Upload {
  return ((req as RequestWithUpload)[UPLOAD] ??= createView(stateOf(req, 'getUpload()')))
}

export function findUpload(req: RequestWithUpload): Upload | undefined {
  return findState(req)?.progress.form ? getUpload(req) : req[UPLOAD]
}

/** For a request that holds no form. */
export function setUpload(req: RequestWithUpload, upload: Upload): void {
  req[UPLOAD] = upload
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
    ...progress.granted?.members,
    get fields() {
      const { fields } = progress.checked ?? form
      return withoutSecrets(new Map([...fields, ...(progress.granted?.fields ?? [])]))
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
