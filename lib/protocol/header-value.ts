interface HeaderValue {
  /** Lower-case, such as `form-data` or `text/plain`. */
  readonly type: string
  readonly parameters: ReadonlyMap<string, string>
}

const PARAMETER_NAME = /;[ \t]*([\w*-]+)[ \t]*=[ \t]*/g
const CLOSING_QUOTE = /"[ \t]*(?=;|$)/g

/**
 * Reads `type; name=value; name="value"` as real clients write it. A backslash escapes only a
 * quote, since old browsers send Windows paths raw. The first of two equal names wins.
 */
export function parseHeaderValue(text: string): HeaderValue {
  const parameters = new Map<string, string>()
  let mayClose = true
  for (let found = search(PARAMETER_NAME, text, 0); found;) {
    const start = found.index + found[0].length
    let closing: number | undefined
    if (mayClose && text[start] === '"') {
      closing = findClosingQuote(text, start + 1)
      // One fruitless search to the end is enough; one for each value would be quadratic.
      mayClose = closing !== undefined
    }
    const next = search(PARAMETER_NAME, text, closing ?? start)
    const value =
      closing === undefined
        ? trimBareValue(text.slice(start, next?.index))
        : text.slice(start + 1, closing).replaceAll('\\"', '"')
    const name = (found[1] ?? '').toLowerCase()
    if (!parameters.has(name)) parameters.set(name, value)
    found = next
  }
  return { type: (text.split(';', 1)[0] ?? '').trim().toLowerCase(), parameters }
}

/** An escaped quote closes the value only when no other does, as in `"C:\dir\"`. */
function findClosingQuote(text: string, from: number): number | undefined {
  let escaped: number | undefined
  for (let found; (found = search(CLOSING_QUOTE, text, (escaped ?? from - 1) + 1));) {
    if (text[found.index - 1] !== '\\') return found.index
    escaped = found.index
  }
  return escaped
}

/** Not `trimEnd`: the text is bytes, and would lose the 0xA0 that ends a UTF-8 "à". */
function trimBareValue(value: string): string {
  let end = value.length
  while (end > 0 && ' \t;'.includes(value.charAt(end - 1))) end--
  return value.slice(0, end)
}

function search(pattern: RegExp, text: string, from: number): RegExpExecArray | null {
  pattern.lastIndex = from
  return pattern.exec(text)
}
