import { stockError, type S3Error, type Reason } from '../errors.js'
import { FILENAME_VARIABLE, isIgnored, isSecret, type Fields } from '../fields.js'
import type { Match, Range } from './policy.js'

type Conditions = readonly (Match | Range)[]

/** The time that `normalize` takes grows with the square of a run of accents. */
const MAX_NORMALIZED_LENGTH = 2048
/** With no more than these, looking for repeats costs more than testing them. */
const FEW_CONDITIONS = 24

/** S3's limit for one POST. */
export const DEFAULT_MAX_FILE_SIZE = 5 * 1024 ** 3

/** Both ends are inclusive. */
export interface SizeRange {
  readonly min: number
  readonly max: number
}

function denied(detail: string, hint: string, reason?: Reason): S3Error {
  const message = `Invalid according to Policy: ${detail}`
  return stockError('AccessDenied', { message, hint, reason })
}

/** The lower-case name of the field that a condition is about, if it is about one. */
export function fieldOf([operator, name]: Match | Range): string | undefined {
  if (operator === 'content-length-range' || !name.startsWith('$')) return undefined
  return name.slice(1).toLowerCase()
}

export function withoutSecret(condition: Match | Range): Match | Range {
  if (condition[0] === 'content-length-range') return [...condition]
  const [operator, name, value] = condition
  return [operator, name, isSecret(name.replace(/^\$/, '').toLowerCase()) ? '[hidden]' : value]
}

export function checkExpiration(expiration: Date, now: Date): void {
  const late = now.getTime() - expiration.getTime()
  // Written this way round so that a clock which gives NaN refuses.
  if (late <= 0) return
  throw denied(
    'Policy expired.',
    `The form expired ${describeDuration(late)} ago. Get a new one.`,
    'expired',
  )
}

function describeDuration(milliseconds: number): string {
  const units = [
    ['day', 86_400_000],
    ['hour', 3_600_000],
    ['minute', 60_000],
  ] as const
  const [unit, size] = units.find(([, size]) => milliseconds >= size) ?? ['second', 1000]
  const count = Math.max(1, Math.floor(milliseconds / size))
  return `${count} ${unit}${count === 1 ? '' : 's'}`
}

export function holds(condition: Match | Range, fields: Fields): boolean {
  const [operator, first, expected] = condition
  if (operator === 'content-length-range') {
    return typeof first === 'number' && typeof expected === 'number'
  }
  const name = fieldOf(condition)
  const value = name === undefined ? undefined : fields.get(name)
  if (value === undefined) return false
  if (operator === 'eq') return value === expected
  if (name !== 'content-type') return value.startsWith(expected)
  // S3 reads every comma as a list's, even one in a parameter such as `codecs=vp8,opus`.
  return value.split(',').every((type) => type.trimStart().startsWith(expected))
}

/**
 * A condition on a list costs a test for each item, and the client writes both in an unsigned form.
 * Few different conditions can hold for one item, so only repeats could make that quadratic.
 */
export function withoutRepeats(conditions: (Match | Range)[]): (Match | Range)[] {
  if (conditions.length <= FEW_CONDITIONS) return conditions
  const seen = new Set<string>()
  return conditions.filter((condition) => {
    const id = JSON.stringify([condition[0], fieldOf(condition) ?? condition[1], condition[2]])
    return !seen.has(id) && seen.add(id)
  })
}

export function checkConditions(conditions: Conditions, fields: Fields): void {
  const failed = conditions.find((condition) => !holds(condition, fields))
  if (!failed) return
  const printed = withoutSecret(failed).map((item) => JSON.stringify(item))
  const isWrongType = fieldOf(failed) === 'content-type' && fields.has('content-type')
  throw denied(
    `Policy Condition failed: [${printed.join(', ')}]`,
    explainFailure(failed, fields),
    isWrongType ? 'wrong-type' : undefined,
  )
}

function explainFailure(condition: Match | Range, fields: Fields): string {
  if (condition[0] === 'content-length-range') return 'The bounds of a range must be whole numbers.'
  const name = fieldOf(condition)
  if (name === undefined) return 'A condition names its field with a "$" before it, as in "$key".'
  const value = fields.get(name)
  if (value === undefined) {
    const standIn = name === 'content-type' ? ' Or set "contentTypeFromFile" on the route.' : ''
    return `The field "${name}" is absent. It must be sent, before the file, even if it is empty.${standIn}`
  }
  if (isSecret(name)) return `The field "${name}" has another value.`
  if (condition[2].includes(FILENAME_VARIABLE)) {
    return 'The condition holds ${filename}, but fields are compared after it is expanded. Sign a starts-with condition on the text before it.'
  }
  if (name === 'content-type' && condition[0] === 'starts-with' && value.startsWith(condition[2])) {
    return `The field "${name}" is ${JSON.stringify(value)}. As on S3, its commas make it a list, and each item must begin so. Send the type without its parameters.`
  }
  if (holdsOnceNormalized(condition, name, value)) {
    return `The field "${name}" writes its accents in another Unicode form than the condition does.`
  }
  return `The ${name === 'bucket' ? 'bucket' : `field "${name}"`} is ${JSON.stringify(value)}.`
}

function holdsOnceNormalized(
  [operator, field, expected]: Match,
  name: string,
  value: string,
): boolean {
  if (Math.max(expected.length, value.length) > MAX_NORMALIZED_LENGTH) return false
  return holds([operator, field, expected.normalize()], new Map([[name, value.normalize()]]))
}

/** Every field needs a condition, but for the `exempt` ones and `x-ignore-*`. */
export function checkCoverage(conditions: Conditions, fields: Fields, exempt: string[]): void {
  const covered = new Set(conditions.map(fieldOf))
  const extra = [...fields.keys()].filter(
    (name) => !covered.has(name) && !exempt.includes(name) && !isIgnored(name),
  )
  if (extra.length === 0) return
  throw extraFields(
    extra,
    extra.includes('bucket')
      ? 'The policy must have a condition on the bucket.'
      : 'Every field needs a condition. Add one, leave the field out, or begin its name with "x-ignore-".',
  )
}

export function extraFields(names: string[], hint: string): S3Error {
  return denied(`Extra input fields: ${names.join(', ')}`, hint)
}

/** The sizes that every range allows. */
export function intersectRanges(conditions: Conditions, limit: number): SizeRange {
  let min = 0
  let max = limit
  for (const [operator, low, high] of conditions) {
    if (operator !== 'content-length-range') continue
    min = Math.max(min, Number(low))
    max = Math.min(max, Number(high))
  }
  return { min, max }
}
