/** @typedef {{ status: string, message: string, hint: string }} Refusal */

/**
 * Posts a file with a signed form. Gives the refusal, if there is one.
 * It uses XMLHttpRequest because fetch() does not report an upload's progress.
 * @param {import('express-s3-post').Form} form
 * @param {File} file
 * @param {{ signal: AbortSignal, onProgress: (fraction: number) => void }} options
 * @returns {Promise<Refusal | undefined>}
 */
export function postFile({ url, fields }, file, { signal, onProgress }) {
  const body = new FormData()
  for (const [name, value] of Object.entries(fields)) body.append(name, value)
  // Fields after the file are ignored, so it goes last.
  body.append('file', file)

  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const request = new XMLHttpRequest()
    signal.addEventListener('abort', () => request.abort())
    request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total)
    request.onload = () => resolve(request.status < 300 ? undefined : readRefusal(request))
    request.onerror = () => reject(new Error('The connection failed'))
    request.onabort = () => reject(signal.reason)
    request.open('POST', url)
    request.send(body)
  })
}

/** @param {XMLHttpRequest} request */
function readRefusal({ status, responseXML }) {
  /** @param {string} name */
  const read = (name) => responseXML?.querySelector(name)?.textContent ?? ''
  return { status: `${status} ${read('Code')}`, message: read('Message'), hint: read('Hint') }
}
