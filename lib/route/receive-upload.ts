import type { IncomingMessage } from 'node:http'
import { planUpload, type Target } from '../engine/plan.js'
import { createEngine } from '../engine/policy-storage.js'
import { decodePolicy } from '../middleware/decode-policy.js'
import { enforceConditions } from '../middleware/enforce-conditions.js'
import { readFields } from '../middleware/read-form.js'
import { chain, step } from '../middleware/step.js'
import { storeWith } from '../middleware/store-file.js'
import { verifySignature } from '../middleware/verify-signature.js'
import { S3Error } from '../protocol/errors.js'
import { checkExpiration } from '../protocol/policy/conditions.js'
import type { Middleware } from '../request/app-types.js'
import type { BucketOption } from '../request/bucket.js'
import { stateOf } from '../request/upload-state.js'
import { getUpload } from '../request/upload.js'
import { reportIfAbandoned } from '../response/report.js'
import { blameStore } from '../stores/store-errors.js'
import { CommitRule, conflict } from '../stores/writing/commit-rule.js'
import { grantIn, MAX_FORM_BYTES, targetOf } from './grant.js'
import { MAX_JSON_BYTES } from './json-endpoint.js'
import { credentialsForMount, mountUrl, type Signed } from './mount.js'
import { GRACE, STEP, type RouteSettings } from './options.js'
import { sendResult } from './send-result.js'
import type { RouteUpload } from './types.js'

/** `POST <mount>`: the public steps, held to the forms that this route issued. */
export function receiveUpload(settings: RouteSettings): Middleware {
  const { storage, maxFileSize, afterUpload, onRefused } = settings
  const targets = new WeakMap<IncomingMessage, Target>()

  async function takeGrant(req: IncomingMessage): Promise<void> {
    const state = stateOf(req, STEP)
    const { policy } = state.need('decoded', STEP)
    if (!policy) throw new S3Error('AccessDenied')
    const grant = grantIn(policy)
    const { id, key, filename, context } = grant
    const granted = targetOf(grant, maxFileSize)
    const fields = new Map(granted.fields).set('key', key)
    state.progress.granted = { members: { id, key, filename, context }, fields }

    const expires = policy.expiration
    const target = { ...granted, repeat: storage.transform ? 'by-id' : 'by-bytes' } as const
    const singleUse = storage.singleUse && { ledger: storage.singleUse, id, expires }
    const usedUp = expires.getTime() < Date.now() && (await checkLateRepeat(target, expires))
    targets.set(req, usedUp ? { ...target, usedUp } : { ...target, singleUse })
  }

  /**
   * An expired form may still repeat its file, since a client that heard only "expired" would store
   * a second copy. Gives the refusal for the case that its object goes meanwhile.
   */
  async function checkLateRepeat(target: Target, expires: Date): Promise<S3Error> {
    const rule = new CommitRule(storage.store, target.object, { overwrite: true, repeat: 'by-id' })
    const { from } = await blameStore(rule.look())
    if (from !== 'this-form') checkExpiration(expires, new Date())
    const usedUp = conflict('This form has stored its file already, and has expired.')
    if (expires.getTime() + GRACE < Date.now()) throw usedUp
    return usedUp
  }

  const engine = createEngine(storage.startWrite, (req) =>
    planUpload(storage, targets.get(req) as Target, req, () => getUpload(req)),
  )

  return chain([
    (req, res, next) => {
      if (onRefused) reportIfAbandoned(onRefused, req, res)
      next()
    },
    verifyRouteForm(settings, 'form', settings.bucket),
    step(takeGrant),
    // The expiry has been judged above.
    enforceConditions({ maxFileSize, now: () => new Date(0) }),
    step((req) => settings.beforeUpload && askBeforeUpload(settings, req)),
    storeWith(engine),
    step(async (req, res) => {
      const state = stateOf(req, STEP)
      const object = state.need('object', STEP)
      const result = await afterUpload?.({ ...(getUpload(req) as RouteUpload), object }, req)
      const { customerKey } = state.need('checked', STEP).object
      await sendResult(settings, req, res, { object, result, customerKey })
    }),
  ])
}

/** The steps up to the conditions, for a form that this route signed. */
export function verifyRouteForm(
  { idleTimeout, lookUp }: RouteSettings,
  signed: Signed,
  bucket: BucketOption<IncomingMessage>,
): Middleware {
  return chain([
    // The file's part repeats its name, which may be as long as the request for the form allows.
    readFields({ bucket, idleTimeout, maxFieldsSize: MAX_FORM_BYTES + MAX_JSON_BYTES }),
    verifySignature<IncomingMessage>({
      signatureVersions: ['v4'],
      async credentials(accessKeyId, req) {
        const found = await lookUp(accessKeyId, req)
        return found && credentialsForMount(found, signed, mountUrl(req))
      },
    }),
    decodePolicy(),
  ])
}

export async function askBeforeUpload(
  { beforeUpload }: RouteSettings,
  req: IncomingMessage,
): Promise<void> {
  const answer = await beforeUpload?.(getUpload(req) as RouteUpload, req)
  if (answer === false) throw new S3Error('AccessDenied')
}
