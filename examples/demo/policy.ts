import { html } from './html.ts'
import { formatSize } from './public/size.js'

/**
 * @typedef {Record<string, string> | [string, string, string] | [string, number, number]} Condition
 */

/** These make the signature work, and say nothing about the file. */
const SIGNING_FIELD = /^x-(?:amz|upload)-/i

/**
 * Shows the form's own policy, in words and as the JSON that was signed.
 * @param {import('express-s3-post').Form} form
 */
export function renderPolicy({ fields }) {
  /** @type {{ expiration: string, conditions: Condition[] }} */
  const { expiration, conditions } = JSON.parse(Buffer.from(fields.Policy, 'base64').toString())
  const minutes = Math.round((Date.parse(expiration) - Date.now()) / 60_000)
  const rules = conditions.map(describe).filter(({ name }) => !SIGNING_FIELD.test(name))
  const json = `{
  "expiration": "${expiration}",
  "conditions": [
    ${conditions.map((condition) => JSON.stringify(condition)).join(',\n    ')}
  ]
}`
  return html`<dl>
      ${[...rules, { name: 'expires', rule: html`after ${minutes} minutes` }].map(
        ({ name, rule }) =>
          html`<div>
            <dt>${name === 'success_action_redirect' ? 'redirect' : name}</dt>
            <dd>${rule}</dd>
          </div>`,
      )}
    </dl>
    <details>
      <summary>As it was signed</summary>
      <pre>${json}</pre>
    </details>`
}

/** @param {Condition} condition */
function describe(condition) {
  if (!Array.isArray(condition)) {
    const [[name, value]] = Object.entries(condition)
    return { name, rule: html`is <code>${value}</code>` }
  }
  const [, first, second] = condition
  if (typeof first === 'number') {
    return { name: 'size', rule: html`${formatSize(first)} to ${formatSize(Number(second))}` }
  }
  const rule = second === '' ? html`anything` : html`starts with <code>${second}</code>`
  return { name: first.slice(1), rule }
}
