/** Text that is HTML already, and so is not escaped again. */
export class Html {
  /** @param {string} text */
  constructor(text) {
    this.text = text
  }

  toString() {
    return this.text
  }
}

/** @typedef {Html | Html[] | string | number | undefined} Content */

/**
 * A template that escapes whatever is put into it, so a file's name is never markup.
 * @param {TemplateStringsArray} strings
 * @param {Content[]} values
 */
export function html(strings, ...values) {
  return new Html(String.raw({ raw: strings }, ...values.map(toMarkup)))
}

/** @param {Content} value */
function toMarkup(value = '') {
  if (value instanceof Html) return value.text
  if (Array.isArray(value)) return value.join('')
  return String(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}
