import type { IncomingMessage } from 'node:http'
import { createEngine } from '../../engine/policy-storage.js'
import { inLowerCase } from '../../engine/given-fields.js'
import { signForm, type Form } from '../../forms/create-form.js'
import { enforceConditions } from '../../middleware/enforce-conditions.js'
import { chain, step } from '../../middleware/step.js'
import { storeWith } from '../../middleware/store-file.js'
import { ENCRYPTION_FIELDS } from '../../protocol/object/encryption-fields.js'
import type { Middleware } from '../../request/app-types.js'
import { hasResponseBegun } from '../../request/response-state.js'
import { requestIdOf, setHeaders } from '../../response/send.js'
import { directAccessOf } from '../../stores/direct-access.js'
import { blameStore } from '../../stores/store-errors.js'
import { CommitRule } from '../../stores/writing/commit-rule.js'
import { credentialsForMount, mountUrl } from '../mount.js'
import { STEP } from '../options.js'
import { verifyRouteForm } from '../receive-upload.js'
import { readMarkerBeside, refusalFor } from './folder.js'
import type { PartsSettings } from './settings.js'
import type { UploadInParts } from './upload-in-parts.js'

export interface PartsAnswer {
  readonly arrived: number[]
  readonly forms: (Form & { readonly part: number })[]
  /** The `from` of the following request. */
  readonly next: number | null
}

/** It only picks the chain of steps: a part's form has a signing key of its own. */
const PART_PARAMETER = 'x-upload-part'
const MAX_FORMS = 32
const MAX_LISTED = 1000

/** `POST <mount>/parts`: what has arrived from part `from` on, and forms for some of the rest. */
export async function listParts(upload: UploadInParts, from: number): Promise<PartsAnswer> {
  const { count } = upload.folder
  if ((await upload.look()).object) {
    const arrived = Array.from({ length: count - from + 1 }, (_, index) => from + index)
    return { arrived, forms: [], next: null }
  }
  const arrived: number[] = []
  const missing: number[] = []
  // The second request must see the first part too, to check it.
  let hasFirst = false
  for await (const { part, hasArrived } of upload.folder.survey(from <= 2 ? 1 : from)) {
    if (part === 1) hasFirst = hasArrived
    if (part < from) continue
    if (hasArrived) arrived.push(part)
    else missing.push(part)
    // The first part goes alone, so that a wrong file costs no more than that.
    if (missing[0] === 1 || missing.length === MAX_FORMS || part - from + 1 === MAX_LISTED) break
  }
  if (hasFirst) await upload.judgeBytes(() => upload.checkFirstPart())
  const forms = await Promise.all(
    missing.map(async (part) => ({ part, ...(await partForm(upload, part)) })),
  )
  const next = from + arrived.length + missing.length
  return { arrived, forms, next: next > count ? null : next }
}

function partForm(
  { settings, ticket, folder, req }: UploadInParts,
  part: number,
): Form | Promise<Form> {
  const { signer, expiresIn } = settings.route
  const { bucket, key, size } = folder.part(part)
  const object = folder.newObject(key)
  const now = new Date()
  const expires = Math.min(now.getTime() + expiresIn * 1000, ticket.expires * 1000)
  const access = settings.direct && ticket.direct && directAccessOf(settings.store)
  if (access) return blameStore(access.signForm(object, size, new Date(expires)))

  const mount = mountUrl(req)
  const encryption = [...inLowerCase(ticket.grant.fields)].filter(([name]) =>
    name.startsWith(ENCRYPTION_FIELDS.method),
  )
  return signForm({
    url: `${mount}?${PART_PARAMETER}=${part}`,
    bucket,
    credentials: credentialsForMount(signer, 'part', mount),
    key,
    fields: { 'Content-Type': object.contentType, ...Object.fromEntries(encryption) },
    conditions: [['content-length-range', size, size]],
    expiresIn: (expires - now.getTime()) / 1000,
    now: () => now,
  })
}

export function isPartRequest({ url = '' }: IncomingMessage): boolean {
  return url.includes(`?${PART_PARAMETER}=`) || url.includes(`&${PART_PARAMETER}=`)
}

/** A part that comes to the route: the public steps, with none of the app's hooks or rules. */
export function receivePart({ route, store, bucket }: PartsSettings): Middleware {
  const engine = createEngine(route.storage.startWrite, async (_req, state) => {
    const { object, size } = state.need('checked', STEP)
    const marker = await readMarkerBeside(store, object)
    if (marker) throw refusalFor(marker)
    return { object, size, committer: new CommitRule(store, object, { overwrite: true }) }
  })

  return chain([
    verifyRouteForm(route, 'part', bucket ?? route.bucket),
    enforceConditions(),
    storeWith(engine),
    step((req, res) => {
      if (hasResponseBegun(res)) return undefined
      setHeaders(res, requestIdOf(req, res), [])
      res.statusCode = 204
      return void res.end()
    }),
  ])
}
