import type { Form } from 'express-s3-post'
import { html, type Html } from './html.ts'
import { formatSize } from './public/size.js'

type Condition = Record<string, string> | [string, string, string] | [string, number, number]

/** These make the form work, and say nothing about the file. */
const UNLISTED_FIELD = /^(?:x-amz-|x-upload-|success_action_)/i

/** Shows the form's own policy, in words and as the JSON that was signed. */
export function renderPolicy({ fields }: Form): Html {
  const { expiration, conditions }: { expiration: string; conditions: Condition[] } = JSON.parse(
    Buffer.from(fields.Policy, 'base64').toString(),
  )
  const minutes = Math.round((Date.parse(expiration) - Date.now()) / 60_000)
  const rules = conditions.map(describe).filter(({ name }) => !UNLISTED_FIELD.test(name))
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
            <dt>${name}</dt>
            <dd>${rule}</dd>
          </div>`,
      )}
    </dl>
    <details>
      <summary>As it was signed</summary>
      <pre>${json}</pre>
    </details>`
}

function describe(condition: Condition): { name: string; rule: Html } {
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
