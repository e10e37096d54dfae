import { Readable } from 'node:stream'
import { directAccessOf } from '../../lib/stores/direct-access.ts'
import { bucket } from './endpoint.ts'
import { newObject } from './store-contract.ts'

export const inSeconds = (seconds) => new Date(Date.now() + seconds * 1000)

/** Posts a form as a browser does. `fields` and `headers` are what an uploader might add. */
export async function postForm(form, bytes, { fields, headers } = {}) {
  const body = new FormData()
  for (const [name, value] of Object.entries({ ...form.fields, ...fields }))
    body.append(name, value)
  body.append('file', new Blob([bytes], { type: 'text/html' }), 'part.html')
  // Some servers close the connection on a refusal, while the file is still being sent.
  const response = await fetch(form.url, {
    method: 'POST',
    body,
    headers,
    redirect: 'manual',
  }).catch(() => undefined)
  await response?.arrayBuffer()
  return response?.status ?? 'cut off'
}

/** Stages `object` from `first` and the stored objects in `rest`, each a `[key, size]`. */
export function stageJoined(store, object, first, rest, options) {
  return directAccessOf(store).stageJoined(
    newObject(bucket, object.key, object),
    Buffer.isBuffer(first) ? Readable.from([first]) : first,
    rest.map(([key, size]) => ({ bucket, key, size })),
    { signal: new AbortController().signal, onProgress() {}, ...options },
  )
}

export async function join(store, object, first, rest, commit) {
  const staged = await stageJoined(store, object, first, rest)
  const size = rest.reduce((sum, [, length]) => sum + length, first.length)
  return staged.commit({ size, md5: 'of the first part', checksums: {}, ...commit })
}
