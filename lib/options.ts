/** What one option accepts, and how to say so. */
export interface Rule {
  readonly expects: string
  readonly accepts: (value: unknown) => boolean
  readonly required?: boolean
}

/** One rule for each option, so the compiler keeps the table in step with the type. */
export type Rules<Options> = Readonly<Record<keyof Options, Rule>>

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function rule(expects: string, accepts: Rule['accepts']): Rule {
  return { expects, accepts }
}

export function required(optional: Rule): Rule {
  return { ...optional, required: true }
}

export function either(...rules: Rule[]): Rule {
  return rule(rules.map(({ expects }) => expects).join(', or '), (value) =>
    rules.some(({ accepts }) => accepts(value)),
  )
}

export function oneOf(...values: (string | number)[]): Rule {
  return rule(values.map((value) => JSON.stringify(value)).join(' or '), (value) =>
    values.some((allowed) => allowed === value),
  )
}

export function listOf(item: Rule): Rule {
  return rule(
    `a non-empty list, each item ${item.expects}`,
    (value) => Array.isArray(value) && value.length > 0 && value.every(item.accepts),
  )
}

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): Rule {
  return rule(
    `a whole number from ${min}${max === Number.MAX_SAFE_INTEGER ? ' up' : ` to ${max}`}`,
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max,
  )
}

export function withMethods(expects: string, ...methods: string[]): Rule {
  return rule(
    expects,
    (value) => isRecord(value) && methods.every((method) => typeof value[method] === 'function'),
  )
}

export const aBoolean = rule('true or false', (value) => typeof value === 'boolean')
export const aFunction = rule('a function', (value) => typeof value === 'function')
export const aList = rule('a list', Array.isArray)
export const anObject = rule('an object', isRecord)
export const aString = rule('a string', (value) => typeof value === 'string')
export const aWellFormedString = rule(
  'a string',
  (value) => typeof value === 'string' && value.isWellFormed(),
)
export const aText = rule(
  'a non-empty string',
  (value) => typeof value === 'string' && value !== '',
)
/** Node runs a longer timer at once. */
export const aTimeout = wholeNumber(1, 2 ** 31 - 1)

/** Throws a TypeError for an unknown, missing or wrong option. It never prints a value. */
export function checkOptions<Options>(
  owner: string,
  options: Options,
  rules: Rules<Options>,
): void {
  if (!isRecord(options)) throw new TypeError(`${owner}: the options must be an object`)
  for (const name of Object.keys(options)) {
    if (!Object.hasOwn(rules, name)) throw new TypeError(`${owner}: unknown option "${name}"`)
  }
  for (const [name, { expects, accepts, required }] of Object.entries<Rule>(rules)) {
    const value = options[name]
    if (value === undefined ? required : !accepts(value)) {
      throw new TypeError(`${owner}: "${name}" must be ${expects}`)
    }
  }
}

/** The part of `options` that `rules` describes. */
export function pickOptions<Part extends object>(options: Part, rules: Rules<Part>): Part {
  return Object.fromEntries(
    Object.entries(options).filter(([name]) => Object.hasOwn(rules, name)),
  ) as Part
}
