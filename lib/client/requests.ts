import { isOffline, send, type Answer, type Outgoing } from './send.js'
import type { Form, NativeFile, UploadOptions } from './types.js'
import { isOutage, isStale, isTransient, UploadError } from './upload-error.js'
import { sleep } from './waiting.js'

export const RETRIES = 3

/** One call of `upload()`. */
export interface Job extends UploadOptions {
  file: Blob | NativeFile
  name: string
  /** The route's absolute URL, or '' for a form from elsewhere. */
  route: string
  /** When the server was last left with the whole file, and gave no clear answer. */
  unclearAt?: number
  /** Set once the file goes in parts. */
  parts?: boolean
}

export const isSuccess = ({ status }: Answer) => status > 0 && status < 300
export const toError = ({ status, details }: Answer) => new UploadError(status, details)

/** Whether a whole file may be stored in spite of this answer. An `afterUpload` may have thrown. */
export const isUnclear = ({ status }: Answer) => !status || (status >= 500 && status !== 503)

/**
 * Gives a function that waits before a failed request is made again, or else throws its error.
 * A `counted` failure uses up a retry. The others belong to an outage, which may last `retryFor`.
 */
export function createBackoff({ retryFor = 60_000, onRetry, signal }: Job) {
  let retries = 0
  let waits = 0
  let left = retryFor
  let failedAt = 0

  return async (answer: Answer, counted: boolean): Promise<void> => {
    const error = toError(answer)
    if (counted && retries++ === RETRIES) throw error
    if (isStale(error)) return
    const now = counted || isOffline() ? 0 : Date.now()
    if (counted) left = retryFor
    if (now && failedAt) left -= now - failedAt
    failedAt = now
    // At most four seconds, and at random, so that a server's clients do not all return at once.
    const backoff = 500 * 2 ** Math.min(waits++, 2) * (1 + Math.random())
    const delay = retryAfter(answer) || Math.min(backoff, left)
    if (left <= 0 || delay > left) throw error
    onRetry?.({ error, delay })
    await sleep(delay, signal)
  }
}

/** In milliseconds, from seconds or a date. Falsy if the server names no time. */
function retryAfter({ headers }: Answer): number {
  const value = headers?.get('retry-after') ?? ''
  return +value * 1000 || Math.max(Date.parse(value) - Date.now(), 0)
}

/** The URL of one of a route's endpoints. It keeps the route's query. */
export const endpoint = (route: string, name: string) => route.replace(/\/?(?=\?|$)/, `/${name}`)

/** Posts JSON to a route, until there is a success or a failure that will not mend. */
export async function ask(job: Job, name: string, json: object): Promise<Answer> {
  const backOff = createBackoff(job)
  for (;;) {
    const answer = await send({
      ...job,
      url: endpoint(job.route, name),
      body: JSON.stringify(json),
    })
    const mayBeJoining = name === 'complete' && (answer.status === 202 || isUnclear(answer))
    // Time does not lift this doubt: a ticket also expires after its file was stored.
    if (mayBeJoining) job.unclearAt = Infinity
    if (isSuccess(answer)) return answer
    const error = toError(answer)
    // A completion keeps its parts after a fault, so it is worth another try.
    if (!isTransient(error) && !mayBeJoining) throw error
    await backOff(answer, !isOutage(answer))
  }
}

/** An answer's JSON. Without `member` it came from something else, such as a login page. */
export function readJson(answer: Answer, member: string): unknown {
  if (!answer.details[member]) throw toError(answer)
  return answer.details
}

/** Waits out an outage with empty requests, since a proxy may take a whole file before its 502. */
export async function waitForServer(job: Job, url: string): Promise<void> {
  const backOff = createBackoff(job)
  for (;;) {
    const answer = await send({ ...job, url })
    if (!isOutage(answer)) return
    await backOff(answer, false)
  }
}

/** Posts a file or a part once. */
export async function postForm(
  job: Job,
  { url, fields }: Form,
  content: Blob | NativeFile,
  options: Pick<Outgoing, 'foreign' | 'onSent'>,
): Promise<Answer> {
  const body = new FormData()
  for (const [name, value] of Object.entries(fields)) body.append(name, value)
  // Fields after the file are ignored, so it goes last.
  body.append('file', content as Blob, job.name)
  const answer = await send({ ...job, ...options, url, body, size: content.size })
  if (!answer.status) await checkReadable(job.file)
  return answer
}

/** A file that was changed or removed, or is a folder, fails a request just as the network does. */
export async function checkReadable(file: Blob | NativeFile): Promise<void> {
  if ('uri' in file) return
  try {
    // An empty slice is never read.
    await (file.size ? file.slice(0, 1) : file).arrayBuffer()
  } catch (cause) {
    throw new UploadError(0, { Code: 'NoFile', Reason: 'unreadable' }, { cause })
  }
}
