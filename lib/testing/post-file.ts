import type { Form } from '../forms/create-form.js'
import { checkOptions, isRecord, rule, type Rules } from '../options.js'
import {
  DEFAULT_FILE,
  DEFAULT_FILENAME,
  fileRules,
  postForm,
  type MultipartRequest,
  type PostFormOptions,
} from './post-form.js'

export interface PostFileOptions extends Omit<PostFormOptions, 'fields'> {
  /** The media type to declare. Default: none, as for a file that the browser does not know. */
  type?: string
  /** JSON for `authorizeUpload`, as `file.input`. */
  input?: unknown
}

/** The part of supertest's test that `postFile` uses. */
interface RouteRequest extends MultipartRequest, PromiseLike<{ status: number; body: unknown }> {
  send(body: object): unknown
}

const rules: Rules<PostFileOptions> = {
  ...fileRules,
  type: rule('a string', (type) => typeof type === 'string'),
  input: rule('JSON', () => true),
}

/** Asks an `uploadRoute` for a form, and posts it. Gives the upload's response, or the refusal. */
export async function postFile<Test extends RouteRequest>(
  agent: { post(path: string): Test },
  path: string,
  options: PostFileOptions = {},
): Promise<Awaited<Test>> {
  checkOptions('postFile', options, rules)
  const { file = DEFAULT_FILE, filename = DEFAULT_FILENAME, type, input } = options
  const asking = agent.post(path.replace(/\/*(?=\?|$)/, '/form'))
  asking.send({ name: filename, size: Buffer.byteLength(file), type, input })
  asking.buffer(true)
  const answer = await asking
  if (answer.status !== 200) return answer
  if (!isRecord(answer.body) || !isRecord(answer.body.fields)) {
    throw new Error(`postFile: the answer holds no form. Is an uploadRoute mounted on ${path}?`)
  }
  // The form holds the file's name, so the part needs none of its own.
  return await postForm(
    agent,
    { url: path, fields: answer.body.fields as Form['fields'] },
    { file },
  )
}
