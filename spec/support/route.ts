import express from 'express'
import { memoryStore, uploadRoute } from '../../lib/index.ts'
import { bucket, credentials } from './endpoint.ts'
import { listen, post, send } from './http.ts'
import { read } from './store-contract.ts'

export const JSON_TYPE = { 'Content-Type': 'application/json' }

export const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
  'base64',
)

const withJson = (answer) =>
  answer.status === 200 ? { ...answer, json: JSON.parse(answer.text) } : answer

/** The two requests of an upload, made to the route at `url`. */
export function routeClient(url) {
  const ask = async (file = { name: 'file.txt' }, headers) =>
    withJson(await send(`${url}/form`, JSON.stringify(file), { ...JSON_TYPE, ...headers }))
  const form = async (...args) => {
    const answer = await ask(...args)
    if (answer.status !== 200) throw new Error(`No form: ${answer.text}`)
    return answer.json.fields
  }
  const postFields = async (...args) => withJson(await post(url, ...args))
  const upload = async (file, content) => postFields(await form(file), content)
  return { url, ask, form, post: postFields, upload }
}

/** An Express app with an open `uploadRoute` at /files, and lists of what its hooks have heard. */
export async function route({ store = memoryStore(), ...options } = {}, { before, prepare } = {}) {
  const heard = { files: [], uploads: [], errors: [], refusals: [] }
  const app = express()
  before?.(app)
  app.use(
    '/files',
    uploadRoute({
      bucket,
      credentials,
      store,
      authorizeUpload: (file) => heard.files.push(file) > 0,
      afterUpload: (upload) => void heard.uploads.push(upload),
      onError: (error) => heard.errors.push(error),
      onRefused: (error) => heard.refusals.push(error.reason),
      ...options,
    }),
  )
  return {
    ...routeClient(`${await listen(app, prepare)}/files`),
    ...heard,
    store,
    head: (key) => store.head(bucket, key),
    text: async (key, options) => (await read(store, bucket, key, options))?.toString(),
  }
}
