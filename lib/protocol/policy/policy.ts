import { S3Error } from '../errors.js'
import { decodeBase64, decodeText, plusHint } from '../text.js'
import { invalidPolicy, parsePolicyJson, type Json } from './json.js'

/** A condition on a field, whose name begins with `$`. */
export type Match = readonly [operator: 'eq' | 'starts-with', field: string, value: string]
export type Range = readonly ['content-length-range', min: number | string, max: number | string]

/** A condition in the policy's grammar. `{ acl: 'private' }` is short for an `eq`. */
export type Condition = Match | Range | Readonly<Record<string, string>>

export interface Policy {
  readonly expiration: Date
  /** Each in its list form. */
  readonly conditions: readonly (Match | Range)[]
}

/** Decodes the value of a form's `policy` field. */
export function parsePolicy(base64: string): Policy {
  const document = parsePolicyJson(decodePolicyText(base64))
  if (typeof document !== 'object' || Array.isArray(document)) {
    throw invalidPolicy('Invalid JSON.', 'The policy must be an object.')
  }
  const members = new Map<string, Json>()
  for (const [name, value] of document.members) {
    if (name !== 'expiration' && name !== 'conditions') {
      const hint = 'A policy has only "expiration" and "conditions", both in lower case.'
      throw invalidPolicy(`Unexpected: '${name.toLowerCase()}'`, hint)
    }
    if (members.has(name)) throw invalidPolicy(`Unexpected: '${name}'`, `"${name}" is repeated.`)
    members.set(name, value)
  }

  const expiration = members.get('expiration')
  const conditions = members.get('conditions') ?? []
  if (expiration === undefined) throw invalidPolicy('Policy missing expiration.')
  if (!Array.isArray(conditions)) throw invalidPolicy("Invalid 'conditions' value: must be a List.")
  if (conditions.length === 0) throw invalidPolicy('Policy missing conditions.')
  return { expiration: readExpiration(expiration), conditions: conditions.map(readCondition) }
}

/** Reads conditions that a programmer wrote. A mistake in them is a TypeError. */
export function readOwnConditions(owner: string, conditions: unknown): (Match | Range)[] {
  if (!Array.isArray(conditions)) throw new TypeError(`${owner}: "conditions" must be a list`)
  return conditions.map((written: unknown, index) => {
    try {
      // Going through a list turns what JSON cannot hold into null, which the grammar refuses.
      const text = JSON.stringify([written], (_, value: unknown) => value ?? null).slice(1, -1)
      const condition = readCondition(parsePolicyJson(text))
      checkSatisfiable(condition)
      return condition
    } catch (error) {
      const reason = error instanceof S3Error ? `${error.message} ${error.hint ?? ''}` : error
      throw new TypeError(`${owner}: conditions[${index}] is malformed. ${String(reason)}`.trim(), {
        cause: error,
      })
    }
  })
}

function checkSatisfiable([operator, first, second]: Match | Range): void {
  if (operator === 'content-length-range') {
    if (typeof first === 'number' && typeof second === 'number') return
    throw invalidPolicy('The bounds of a range must be whole numbers.')
  }
  if (!/^\$./.test(first))
    throw invalidPolicy('A field is named with a "$" before it, as in "$key".')
}

function decodePolicyText(base64: string): string {
  const bytes = decodeBase64(base64)
  if (!bytes) throw invalidPolicy('invalid Base64 encoding.', plusHint(base64))
  const text = decodeText(bytes)?.replace(/^\ufeff/, '')
  if (text === undefined || text.includes('\0')) {
    const hint = 'The policy is not UTF-8. Save it as UTF-8, not UTF-16 or a legacy code page.'
    throw invalidPolicy('Invalid JSON.', hint)
  }
  if (text.trim() === '') throw invalidPolicy("Expecting '{' but found End-of-Input")
  return text
}

function readExpiration(value: Json): Date {
  const text = typeof value === 'object' ? '' : String(value)
  const date = new Date(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?Z$/.test(text) ? text : NaN)
  // Date rolls the 30th of February over into March.
  if (date.getUTCDate() === Number(text.slice(8, 10))) return date
  const hint = 'Write it in UTC, as 2030-01-02T03:04:05Z.'
  throw invalidPolicy(`Invalid 'expiration' value: '${text}'`, hint)
}

function readCondition(value: Json): Match | Range {
  if (Array.isArray(value)) return readListCondition(value)
  if (typeof value !== 'object') {
    throw invalidPolicy('Invalid condition test: must be a List or Object.')
  }
  const [member] = value.members
  if (!member || value.members.length > 1) {
    throw invalidPolicy(
      'Invalid Simple-Condition: Simple-Conditions must have exactly one property specified.',
    )
  }
  const [name, expected] = member
  if (typeof expected === 'string') return ['eq', `$${name}`, expected]
  throw invalidPolicy('Invalid Simple-Condition: value must be a string.')
}

function readListCondition(items: Json[]): Match | Range {
  const [written, first, second] = items
  if (typeof written !== 'string') {
    throw invalidPolicy('Invalid Condition: missing operation identifier.')
  }
  const operator = written.toLowerCase()
  if (operator !== 'eq' && operator !== 'starts-with' && operator !== 'content-length-range') {
    throw invalidPolicy(`Invalid Condition: unknown operation '${written}'.`)
  }
  const subject = `Invalid ${operator === 'eq' ? 'Eq' : operator}`
  if (items.length !== 3) throw invalidPolicy(`${subject}: wrong number of arguments.`)
  if (operator === 'content-length-range') return readRange(first, second)
  if (typeof first === 'string' && typeof second === 'string') return [operator, first, second]
  throw invalidPolicy(`${subject}: arguments must be strings.`)
}

function readRange(...written: (Json | undefined)[]): Range {
  const bounds = written.map((bound) => {
    if (typeof bound === 'string' && !/^-\d+$/.test(bound)) return bound
    if (typeof bound === 'number' && bound >= 0) return bound
    throw invalidPolicy('Invalid content-length-range: bounds must be non-negative integers.')
  })
  const [min = 0, max = 0] = bounds
  // Text that is no number stays as written: S3 fails it as a condition, with a 403.
  if (bounds.some((bound) => typeof bound === 'string' && !/^\d+$/.test(bound))) {
    return ['content-length-range', min, max]
  }
  if (Number(min) <= Number(max)) return ['content-length-range', Number(min), Number(max)]
  throw invalidPolicy('Invalid content-length-range: the minimum exceeds the maximum.')
}
