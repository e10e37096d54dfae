import { stockError, type S3Error } from '../errors.js'

/** Objects keep their members as a list, so that a repeated name can be seen. */
export type Json = string | number | boolean | Json[] | { members: [string, Json][] }

/** A policy needs three levels. The rest lets a nested list get its own message. */
const MAX_DEPTH = 8
const SPACE = 0x20
const STRING = /"(?:[^"\\]|\\.)*"/y
const INTEGER_OR_BOOLEAN = /-?(?:0|[1-9]\d*)(?![\d.eE])|true|false/y
const ESCAPES_BEYOND_JSON: Record<string, string> = { '\\$': '$', '\\v': '\\u000b' }

export function invalidPolicy(reason: string, hint?: string): S3Error {
  return stockError('InvalidPolicyDocument', { message: `Invalid Policy: ${reason}`, hint })
}

/** JSON as S3 reads it: with trailing commas, `\$` and `\v`; without null and fractions. */
export function parsePolicyJson(text: string): Json {
  let at = 0

  function fail(expected: string): never {
    throw invalidPolicy('Invalid JSON.', `Expected ${expected} at character ${at + 1}.`)
  }

  function peek(): string {
    while (text.charCodeAt(at) <= SPACE && ' \n\r\t'.includes(text.charAt(at))) at++
    return text.charAt(at)
  }

  function skip(mark: string): boolean {
    const found = peek() === mark
    if (found) at++
    return found
  }

  function take(pattern: RegExp, expected: string): string {
    peek()
    pattern.lastIndex = at
    if (!pattern.test(text)) fail(expected)
    return text.slice(at, (at = pattern.lastIndex))
  }

  function readString(): string {
    const quoted = take(STRING, 'a string in double quotes')
    if (!/[^ -[\]-\uffff]/.test(quoted)) return quoted.slice(1, -1)
    try {
      return JSON.parse(
        quoted.replace(/\\./g, (pair) => ESCAPES_BEYOND_JSON[pair] ?? pair),
      ) as string
    } catch {
      at -= quoted.length
      return fail('valid escapes, and no raw line break or tab, in the string')
    }
  }

  function readItems<Item>(closer: string, readItem: () => Item): Item[] {
    const items: Item[] = []
    while (!skip(closer)) {
      items.push(readItem())
      if (!skip(',') && peek() !== closer) fail(`"," or "${closer}"`)
    }
    return items
  }

  function readMember(depth: number): [string, Json] {
    const name = readString()
    if (!skip(':')) fail('":"')
    return [name, readValue(depth)]
  }

  function readValue(depth: number): Json {
    if (depth > MAX_DEPTH) fail('less nesting')
    if (peek() === '"') return readString()
    if (skip('[')) return readItems(']', () => readValue(depth + 1))
    if (skip('{')) return { members: readItems('}', () => readMember(depth + 1)) }
    const word = take(
      INTEGER_OR_BOOLEAN,
      'a double-quoted string, a whole number, a list or an object',
    )
    return word === 'true' || word === 'false' ? word === 'true' : Number(word)
  }

  const value = readValue(0)
  if (peek() !== '') fail('the end of the policy')
  return value
}
