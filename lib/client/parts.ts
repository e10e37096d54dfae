import {
  ask,
  createBackoff,
  isSuccess,
  postForm,
  readJson,
  RETRIES,
  toError,
  type Job,
} from './requests.js'
import type { Answer } from './send.js'
import type { Form, Ticket } from './types.js'
import { isStale, isTransient, type UploadError } from './upload-error.js'
import { releaseSlot, sleep, takeFreeSlot } from './waiting.js'

/** In milliseconds. A part that takes longer shows that the line is full. */
const QUICK_PART = 15_000
const COMPLETION_TIMEOUT = 3_600_000

const CORS_HINT = "Check the bucket's CORS and the page's CSP."

type PartForm = Form & { part: number }

/** The route's answer about a stretch of the parts. */
interface Batch {
  arrived: number[]
  forms: PartForm[]
  next: number | null
}

/** Sends the parts that the server lacks, and has them joined. */
export async function sendInParts(job: Job, ticket: Ticket): Promise<Answer> {
  for (let attempt = 0; ; attempt++) {
    await sendMissingParts(job, ticket)
    try {
      for (const deadline = Date.now() + COMPLETION_TIMEOUT; ; await sleep(500, job.signal)) {
        const answer = await ask(job, 'complete', { ticket: ticket.ticket })
        if (answer.status !== 202) return answer
        if (Date.now() > deadline) throw toError(answer)
      }
    } catch (error) {
      if ((error as UploadError).code !== 'InvalidPart' || attempt === RETRIES) throw error
    }
  }
}

async function sendMissingParts(job: Job, { ticket, partSize, direct }: Ticket) {
  const { route, onProgress } = job
  const file = job.file as Blob
  const slice = (part: number) => file.slice((part - 1) * partSize, part * partSize)

  const bytesOfPart: number[] = []
  const backoffs: ReturnType<typeof createBackoff>[] = []
  const running = new Set<Promise<void>>()
  let failure: Error | undefined
  let failedParts: number[] = []
  let loaded = 0
  let width = 1

  function count(part: number, fraction: number): void {
    const bytes = Math.floor(fraction * slice(part).size)
    loaded += bytes - (bytesOfPart[part] ?? 0)
    bytesOfPart[part] = bytes
    onProgress?.({ loaded, total: file.size })
  }
  const fail = (error: unknown) => (failure ??= error as Error)

  /** Posts a part once. If it may be tried again, it joins `failedParts`. */
  async function sendPart({ part, url, fields }: PartForm): Promise<void> {
    const startedAt = Date.now()
    // Behind a proxy, only the query of the server's URL holds.
    if (!direct) url = route + (route.includes('?') ? '&' : '?') + url.replace(/.*\?/, '')
    const onSent = (fraction: number) => count(part, fraction)
    const answer = await postForm(job, { url, fields }, slice(part), { foreign: direct, onSent })
    if (isSuccess(answer)) {
      const isQuick = Date.now() - startedAt < QUICK_PART && !hasFailed()
      width = isQuick ? width + 1 : 1
      return onSent(1)
    }

    const error = toError(answer)
    // Each service refuses an expired form in its own way, and CORS may hide how.
    if (!direct && !isTransient(error) && !isStale(error)) throw error
    count(part, 0)
    // The route answers while the bucket has taken nothing, so this is no outage.
    const lacksCors = direct && !answer.status && !loaded
    if (lacksCors) answer.details = { Hint: CORS_HINT }
    width = 1
    failedParts.push(part)
    await (backoffs[part] ??= createBackoff(job))(answer, lacksCors || answer.sent > 0)
  }

  /** The first running part uses the upload's own slot, and each further one takes a free slot. */
  function start(form: PartForm): void {
    const task = sendPart(form)
      .catch(fail)
      .then(() => {
        running.delete(task)
        if (running.size) releaseSlot()
      })
    running.add(task)
  }

  const hasFailed = () => failure ?? failedParts.length

  async function sendFrom(first: number): Promise<void> {
    for (let from: number | null = first; from && !hasFailed();) {
      const answer = await ask(job, 'parts', { ticket, from })
      const { arrived, forms, next } = readJson(answer, 'forms') as Batch
      for (const part of arrived) count(part, 1)
      for (const form of forms) {
        while (running.size && (hasFailed() || running.size >= width || !takeFreeSlot())) {
          await Promise.race(running)
        }
        if (hasFailed()) return
        start(form)
        // The route judges the file by its first part, before it gives the other forms.
        if (form.part === 1) await Promise.all(running)
      }
      from = next
    }
  }

  // Asking again after a failure waits out an outage, renews the forms, and finds what arrived.
  for (let from = 1; from < Infinity; from = Math.min(...failedParts)) {
    failedParts = []
    await sendFrom(from).catch(fail)
    await Promise.all(running)
    if (failure) throw failure
  }
}
