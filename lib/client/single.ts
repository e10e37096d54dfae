import {
  createBackoff,
  endpoint,
  isSuccess,
  isUnclear,
  postForm,
  toError,
  waitForServer,
  type Job,
} from './requests.js'
import { isSameOrigin, type Answer } from './send.js'
import type { Form, FormResult } from './types.js'
import { isOutage, isTransient } from './upload-error.js'

/** Posts the whole file with one form, until there is a success or a failure that will not mend. */
export async function sendWhole(job: Job, form: Form): Promise<Answer> {
  const { file, route, onProgress } = job
  const foreign = !route && !isSameOrigin(form.url)
  const backOff = createBackoff(job)

  function onSent(fraction: number, bodySize: number): void {
    const total = file.size ?? bodySize
    if (total) onProgress?.({ loaded: Math.floor(fraction * total), total })
  }

  for (;;) {
    const answer = await postForm(job, form, file, { foreign, onSent })
    if (isSuccess(answer)) {
      onSent(1, 0)
      return answer
    }
    if (answer.sent === 1 && isUnclear(answer)) job.unclearAt = Date.now()
    const error = toError(answer)
    if (!isTransient(error)) throw error
    await backOff(answer, answer.sent > 0)
    if (!foreign && isOutage(answer)) {
      await waitForServer(job, route ? endpoint(route, 'form') : form.url)
    }
  }
}

/** What S3, or a server like it, says of a form's file. */
export function formResult({ file, name }: Job, form: Form, answer: Answer): FormResult {
  const { details, headers } = answer
  // A login page, say, is no sign that the file was stored.
  const strayed = answer.url !== form.url && headers?.get('content-type')?.includes('html')
  if (strayed && !/redirect/i.test(Object.keys(form.fields).join())) throw toError(answer)
  const { Key, ETag, Location, ...rest } = details
  return {
    key: Key ?? form.fields.key?.replaceAll('${filename}', () => name),
    size: file.size,
    etag: (ETag ?? headers?.get('etag'))?.replaceAll('"', ''),
    url: Location ?? headers?.get('location') ?? undefined,
    // A route's form gets a route's answer.
    ...(rest.key && rest),
  } as FormResult
}
