import { bucket } from './endpoint.ts'
import { post, send } from './http.ts'
import { JSON_TYPE, route } from './route.ts'
import { keysIn } from './store-contract.ts'

/** The requests of an upload in parts, made to the route at `url`. */
export function partsClient(url) {
  async function call(endpoint, json, headers) {
    const answer = await send(`${url}/${endpoint}`, JSON.stringify(json), {
      ...JSON_TYPE,
      ...headers,
    })
    return answer.status < 300 ? { ...answer, json: JSON.parse(answer.text) } : answer
  }

  /** The upload of `bytes` under a ticket that any server gave. */
  function resume({ ticket, partSize }, bytes) {
    const slice = (part) => bytes.subarray((part - 1) * partSize, part * partSize)
    const parts = (from) => call('parts', { ticket, from })
    async function form(part) {
      const { json, text } = await parts(part)
      if (json?.forms[0]?.part !== part) throw new Error(`No form for part ${part}: ${text}`)
      return json.forms[0]
    }
    async function sendParts(isWanted = () => true) {
      for (let from = 1; from !== null;) {
        const { json, text } = await parts(from)
        if (!json) throw new Error(`No forms: ${text}`)
        for (const { part, url, fields } of json.forms.filter(({ part }) => isWanted(part))) {
          const { status, text } = await post(url, fields, slice(part))
          if (status !== 204) throw new Error(`Part ${part} was refused: ${text}`)
        }
        from = json.next
      }
    }
    const complete = () => call('complete', { ticket })
    const cancel = () => call('cancel', { ticket })
    return { ticket, partSize, slice, parts, form, sendParts, complete, cancel }
  }

  async function begin(bytes, file) {
    const asked = { name: 'file.bin', size: bytes.length, parts: true, ...file }
    const { json, text } = await call('form', asked)
    if (!json?.ticket) throw new Error(`No ticket: ${text}`)
    return resume(json, bytes)
  }

  /** An upload with all its parts there. */
  async function sendAll(bytes, file) {
    const upload = await begin(bytes, file)
    await upload.sendParts()
    return upload
  }

  return { call, begin, resume, sendAll }
}

export const PART = 8192

/** `route()`, resumable in small parts. `waiting()` names what is in the parts folder. */
export async function partsRoute({ resumable, ...options } = {}, hosting) {
  const app = await route(
    { maxFileSize: 10_000 * PART, resumable: { partSize: PART, ...resumable }, ...options },
    hosting,
  )
  const waiting = async () => {
    const keys = await keysIn(app.store, resumable?.bucket ?? bucket, { prefix: '.s3-post-parts/' })
    return keys.map((key) => key.split('/').at(-1))
  }
  return { ...app, ...partsClient(app.url), waiting }
}
