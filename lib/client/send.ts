/** In milliseconds: how long a request may stand still, or a server may ask us to wait. */
export const PATIENCE = 60_000
/** A server that has the whole file may still have to scan it or pass it on. */
const ANSWER_TIMEOUT = 300_000

/** Resolves when the request has ended in any way. It is XHR because `fetch` has no progress. */
export async function send(
  request: XMLHttpRequest,
  body: FormData | string,
  signal: AbortSignal | undefined,
  onProgress: (fraction: number) => void,
): Promise<void> {
  let timer: number | undefined
  const abortAfter = (delay: number) => {
    clearTimeout(timer)
    timer = setTimeout(() => request.abort(), delay)
  }
  if (body instanceof FormData) {
    request.upload.onprogress = ({ loaded, total }) => {
      abortAfter(loaded < total ? PATIENCE : ANSWER_TIMEOUT)
      if (total) onProgress(loaded / total)
    }
  }
  try {
    await cancellable(
      signal,
      () =>
        new Promise((done) => {
          request.onloadend = done
          abortAfter(PATIENCE)
          request.send(body)
        }),
    )
  } catch (error) {
    request.abort()
    throw error
  } finally {
    clearTimeout(timer)
  }
}

export function cancellable<Value>(signal: AbortSignal | undefined, start: () => Promise<Value>) {
  return new Promise<Value>((resolve, reject) => {
    const cancel = () => reject(new DOMException('The upload was cancelled.', 'AbortError'))
    if (signal?.aborted) return cancel()
    signal?.addEventListener('abort', cancel)
    void start()
      .then(resolve, reject)
      .finally(() => signal?.removeEventListener('abort', cancel))
  })
}
