import type { IncomingMessage } from 'node:http'
import { aFunction, aList, checkOptions, either, wholeNumber, type Rules } from '../options.js'
import type { Fields } from '../protocol/fields.js'
import { readContentMd5 } from '../protocol/object/checksum-fields.js'
import { readObjectFields } from '../protocol/object/object-fields.js'
import {
  checkConditions,
  checkCoverage,
  checkExpiration,
  DEFAULT_MAX_FILE_SIZE,
  extraFields,
  fieldOf,
  intersectRanges,
  withoutRepeats,
} from '../protocol/policy/conditions.js'
import {
  readOwnConditions,
  type Condition,
  type Match,
  type Range,
} from '../protocol/policy/policy.js'
import { readRedirect } from '../protocol/urls.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { checkUnsignedRedirect } from '../request/origins.js'
import { setRequestBody } from '../request/request-body.js'
import { stateOf, type ReceivedForm } from '../request/upload-state.js'
import { step, type PerRequest } from './step.js'

export interface EnforceConditionsOptions<Req extends IncomingMessage = AppRequest> {
  /** The route's own. They add limits to a signed form, and are the whole policy of an unsigned one. */
  conditions?: PerRequest<Req, readonly Condition[]>
  /** In bytes. Default 5 GiB. */
  maxFileSize?: number
  /** The clock that a policy's expiration is checked against. */
  now?: () => Date
}

export const enforceConditionsRules: Rules<EnforceConditionsOptions> = {
  conditions: either(aList, aFunction),
  maxFileSize: wholeNumber(0),
  now: aFunction,
}

const OWNER = 'enforceConditions'
const STEP = 'enforceConditions()'

/** The fields that need no condition. */
const EXEMPT = {
  v2: ['policy', 'awsaccesskeyid', 'signature'],
  v4: ['policy', 'x-amz-signature'],
  unsigned: ['policy', 'bucket'],
}

/** Checks the form against its policy and the route's conditions, then checks its fields' values. */
export function enforceConditions<Req extends IncomingMessage = AppRequest>(
  options: EnforceConditionsOptions<Req> = {},
): Middleware {
  checkOptions(OWNER, options, enforceConditionsRules)
  const { conditions, maxFileSize = DEFAULT_MAX_FILE_SIZE, now } = options
  const fixed = Array.isArray(conditions) ? readOwnConditions(OWNER, conditions) : undefined

  return step(async (req) => {
    const state = stateOf(req, STEP)
    const form = state.need('form', STEP)
    const authentication = state.need('authentication', STEP)
    const { policy } = state.need('decoded', STEP)
    const clock = now?.() ?? new Date()
    const clockOffset = now ? Date.now() - clock.getTime() : 0
    if (policy) checkExpiration(policy.expiration, clock)

    const route =
      typeof conditions === 'function'
        ? readOwnConditions(OWNER, await conditions(req as Req))
        : fixed
    const all = withoutRepeats([...(policy?.conditions ?? []), ...(route ?? [])])
    const fields = withFileType(form, all)
    // Conditions see the route's bucket. A field can repeat it, but never pick another.
    const withBucket = new Map(fields).set('bucket', form.bucket)
    checkConditions([['eq', '$bucket', fields.get('bucket') ?? form.bucket]], withBucket)
    checkConditions(form.appFields.size > 0 ? checkListItems(all, form) : all, withBucket)
    if (authentication.signed) {
      if (fields !== form.fields) checkTypeIsSigned(policy?.conditions ?? [])
      checkCoverage(policy?.conditions ?? [], withBucket, [
        ...EXEMPT[authentication.version],
        ...form.appFields.keys(),
      ])
    } else {
      if (route) checkCoverage(route, withBucket, [...EXEMPT.unsigned, ...form.appFields.keys()])
      const redirect = readRedirect(fields)
      if (redirect) checkUnsignedRedirect(redirect, authentication.trusts, route ?? [])
    }

    state.checkAlive()
    // If a chain has this step twice, the first one's size limits still apply.
    const earlier = state.progress.checked?.size
    if (earlier) all.push(['content-length-range', earlier.min, earlier.max])
    const checked = {
      fields,
      object: readObjectFields(form.bucket, form.key, fields),
      size: intersectRanges(all, maxFileSize),
      expires: policy && new Date(policy.expiration.getTime() + clockOffset),
    }
    // Refused now if it is malformed, and compared once the file has come.
    readContentMd5(fields)
    form.body.checkLength(checked.size.max)
    state.progress.checked = checked
    setRequestBody(req, state)
  })
}

/** A condition on one of the app's lists holds for each item. Gives the conditions that are left. */
function checkListItems(
  conditions: readonly (Match | Range)[],
  form: ReceivedForm,
): (Match | Range)[] {
  return conditions.filter((condition) => {
    const name = fieldOf(condition) ?? ''
    const field = form.appFields.get(name)
    const items = field?.isList ? form.appValues.get(field) : undefined
    for (const item of items ?? []) checkConditions([condition], new Map([[name, item]]))
    return !items
  })
}

function withFileType(form: ReceivedForm, conditions: readonly (Match | Range)[]): Fields {
  const { fields, fileType, contentTypeFromFile } = form
  if (!contentTypeFromFile || fileType === undefined || fields.has('content-type')) return fields
  return conditions.some(isAboutType) ? new Map(fields).set('content-type', fileType) : fields
}

function isAboutType(condition: Match | Range): boolean {
  return fieldOf(condition) === 'content-type'
}

/** The usual hint would blame a field that the client never sent. */
function checkTypeIsSigned(signed: readonly (Match | Range)[]): void {
  if (signed.some(isAboutType)) return
  throw extraFields(
    ['content-type'],
    "The file's own type stands in for that field, so the signed policy needs a condition on Content-Type too.",
  )
}
