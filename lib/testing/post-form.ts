import type { Form } from '../forms/create-form.js'
import { anObject, aString, checkOptions, rule, type Rules } from '../options.js'

export interface PostFormOptions {
  /** The file's content, never a path. Default: a short text. */
  file?: string | Uint8Array
  /** Default `'file.txt'`. */
  filename?: string
  /** Replaces the form's fields of the same name, in any case, and adds others. `undefined` removes one. */
  fields?: Readonly<Record<string, string | undefined>>
}

/** The part of supertest's test that `postForm` uses. */
export interface MultipartRequest {
  field(name: string, value: string): unknown
  attach(name: string, file: Buffer, options: { filename: string }): unknown
  buffer(enabled: boolean): unknown
}

export const DEFAULT_FILE = 'Hello, world!\n'
export const DEFAULT_FILENAME = 'file.txt'

export const fileRules: Rules<Omit<PostFormOptions, 'fields'>> = {
  file: rule(
    'a string or a Buffer',
    (file) => typeof file === 'string' || ArrayBuffer.isView(file),
  ),
  filename: aString,
}

const rules: Rules<PostFormOptions> = { ...fileRules, fields: anObject }

/** Posts a form through `request(app)` or `request.agent(app)`, with its file last. */
export function postForm<Test extends MultipartRequest>(
  agent: { post(path: string): Test },
  form: Form,
  options: PostFormOptions = {},
): Test {
  checkOptions('postForm', options, rules)
  const { file = DEFAULT_FILE, filename = DEFAULT_FILENAME } = options
  const fields = new Map<string, [string, string | undefined]>()
  for (const field of [...Object.entries(form.fields), ...Object.entries(options.fields ?? {})]) {
    fields.set(field[0].toLowerCase(), field)
  }

  // The agent has its own address, so only the path of the form's URL counts.
  const { pathname, search } = new URL(form.url, 'http://localhost')
  const test = agent.post(pathname + search)
  for (const [name, value] of fields.values()) if (value !== undefined) test.field(name, value)
  test.attach('file', Buffer.from(file), { filename })
  test.buffer(true)
  return test
}
