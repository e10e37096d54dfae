import { sendInParts } from './parts.js'
import { ask, readJson, type Job } from './requests.js'
import { openMemory } from './resume.js'
import type { Answer } from './send.js'
import { sendWhole } from './single.js'
import type { Form, Ticket, UploadResult } from './types.js'
import { isStale, isTransient, type UploadError } from './upload-error.js'

/** Uploads with a remembered ticket, or else with the form or the ticket that the route gives. */
export async function sendToRoute(job: Job): Promise<UploadResult> {
  const { route, file, name, input, resume, signal } = job
  const { size, type } = file
  const parts = !('uri' in file)
  const memory = resume && parts ? await openMemory(job) : undefined
  // Only on the first pass, since a storage may fail to forget.
  const remembered = job.parts ? null : memory?.()
  const grant =
    remembered ??
    (readJson(await ask(job, 'form', { name, size, type, input, parts }), 'url') as Form | Ticket)
  if ('fields' in grant) {
    return routeResult(route, grant, await sendWhole(job, { ...grant, url: route }))
  }

  job.parts = true
  memory?.(grant)
  try {
    const answer = await sendInParts(job, grant)
    memory?.(null)
    return routeResult(route, grant, answer)
  } catch (error) {
    if (signal?.aborted) {
      memory?.(null)
      // If this fails, the route clears the parts away later.
      ask({ ...job, signal: undefined, retryFor: 0 }, 'cancel', { ticket: grant.ticket }).catch(
        () => undefined,
      )
    } else if (isRefusal(error as UploadError)) {
      memory?.(null)
      // The route has settled the completion, unless it no longer knows the ticket.
      if (!isStale(error as UploadError)) job.unclearAt = 0
      if (remembered && !job.unclearAt) return sendToRoute(job)
    }
    throw error
  }
}

/** After an outage, or a 401 that a new login mends, another call can go on with the ticket. */
const isRefusal = (error: UploadError) => /^4(?!01)/.test(`${error.status}`) && !isTransient(error)

function routeResult(route: string, grant: Form | Ticket, answer: Answer): UploadResult {
  const result = readJson(answer, 'url') as UploadResult
  // Behind a proxy, the server's idea of its own address is not the one that reaches it.
  const url = result.url.startsWith(`${grant.url}/`)
    ? route.replace(/\/?(\?.*)?$/, '') + result.url.slice(grant.url.length)
    : new URL(result.url, route).href
  return { ...result, url }
}
