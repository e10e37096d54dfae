import type { Form } from '../forms/create-form.js'
import { aBoolean, aString, checkOptions, isRecord, rule, type Rules } from '../options.js'
import type { PartsAnswer } from '../route/parts/part-forms.js'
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
  /** Sends the file in parts, if the route is resumable and finds it large enough. */
  parts?: boolean
}

/** The part of supertest's test that `postFile` uses. */
interface RouteRequest extends MultipartRequest, PromiseLike<{ status: number; body: unknown }> {
  send(body: object): unknown
}

const rules: Rules<PostFileOptions> = {
  ...fileRules,
  type: aString,
  input: rule('JSON', () => true),
  parts: aBoolean,
}

/** Asks an `uploadRoute` for a form, and posts it. Gives the upload's response, or the refusal. */
export async function postFile<Test extends RouteRequest>(
  agent: { post(path: string): Test },
  path: string,
  options: PostFileOptions = {},
): Promise<Awaited<Test>> {
  checkOptions('postFile', options, rules)
  const { file = DEFAULT_FILE, filename = DEFAULT_FILENAME, type, input, parts } = options
  const ask = async (endpoint: string, json: object): Promise<Awaited<Test>> => {
    const asking = agent.post(path.replace(/\/*(?=\?|$)/, `/${endpoint}`))
    asking.send(json)
    asking.buffer(true)
    return await asking
  }

  async function postParts(
    ticket: string,
    partSize: number,
    direct: boolean,
  ): Promise<Awaited<Test>> {
    const bytes = Buffer.from(file)
    for (let from: number | null = 1; from !== null;) {
      const listed = await ask('parts', { ticket, from })
      if (listed.status !== 200) return listed
      const { forms, next } = listed.body as PartsAnswer
      for (const { part, url, fields } of forms) {
        const slice = bytes.subarray((part - 1) * partSize, part * partSize)
        if (direct) {
          await postToBucket({ url, fields }, slice)
          continue
        }
        const own = path + (path.includes('?') ? '&' : '?') + new URL(url).search.slice(1)
        const posted = await postForm(agent, { url: own, fields }, { file: slice })
        if (posted.status >= 300) return posted
      }
      from = next
    }
    for (;;) {
      const completed = await ask('complete', { ticket })
      if (completed.status !== 202) return completed
    }
  }

  const answer = await ask('form', {
    name: filename,
    size: Buffer.byteLength(file),
    type,
    input,
    parts,
  })
  if (answer.status !== 200) return answer
  const { ticket, partSize, direct, fields } = isRecord(answer.body) ? answer.body : {}
  if (typeof ticket === 'string') return postParts(ticket, Number(partSize), direct === true)
  if (!isRecord(fields)) {
    throw new Error(`postFile: the answer holds no form. Is an uploadRoute mounted on ${path}?`)
  }
  // The form holds the file's name, so the part needs none of its own.
  return await postForm(agent, { url: path, fields: fields as Form['fields'] }, { file })
}

/** The bucket is another server than the agent's. */
async function postToBucket({ url, fields }: Form, bytes: Buffer): Promise<void> {
  const body = new FormData()
  for (const [name, value] of Object.entries(fields)) body.append(name, value)
  body.append('file', new Blob([bytes]))
  const response = await fetch(url, { method: 'POST', body })
  const text = await response.text()
  if (!response.ok)
    throw new Error(`postFile: the bucket refused a part with ${response.status}: ${text}`)
}
