import type { Readable } from 'node:stream'
import { toError } from '../../protocol/errors.js'
import { freeChunks } from '../../runtime/free-chunks.js'
import { consume } from '../consume.js'
import type { StagedObject } from '../store.js'
import { serviceFault } from './service-errors.js'
import { MultipartUpload } from './multipart.js'
import { objectInput, type Job } from './object-input.js'
import { PartCutter } from './part-cutter.js'
import { completeUpload, putObject } from './commit.js'
import { settlesWithin } from './service.js'

/** How long a failure waits for its clean-up, which then goes on by itself. */
const CLEAN_UP_WAIT = 2000

/** A file of one part stays in memory. A larger one becomes a multipart upload, left open. */
export async function stageObject(job: Job, body: Readable): Promise<StagedObject> {
  const { signal } = job
  let staged: Buffer | MultipartUpload | undefined = await takeIn(job, body)

  const take = (): typeof staged => {
    signal.removeEventListener('abort', onAbort)
    const taken = staged
    staged = undefined
    return taken
  }
  const upload = staged instanceof MultipartUpload ? staged : undefined
  let committing: Promise<unknown> | undefined
  const discard = async (): Promise<void> => {
    take()
    await committing?.catch(() => undefined)
    await upload?.abort()
  }
  const onAbort = (): void => void discard()
  signal.addEventListener('abort', onAbort)
  if (signal.aborted) onAbort()

  return {
    discard,
    async commit(result) {
      const taken = take()
      if (!taken) throw new Error('The staged object was discarded or committed')
      const published = Buffer.isBuffer(taken)
        ? putObject(job, taken, result)
        : completeUpload(job, taken, result)
      committing = published
      try {
        return await published
      } catch (error) {
        await cleanUp(upload)
        throw error
      }
    },
  }
}

async function takeIn(job: Job, body: Readable): Promise<Buffer | MultipartUpload> {
  const { target, object, signal } = job
  let upload: MultipartUpload | undefined
  let fail: (error: unknown) => void
  const failed = new Promise<never>((_, reject) => {
    fail = (error) => {
      reject(toError(error))
      body.destroy()
    }
  })

  const send = (part: Buffer): MultipartUpload => {
    const current = (upload ??= new MultipartUpload(target, objectInput(job, object.checksums)))
    current.send(part).then(
      (reusable) => {
        if (reusable) cutter.recycle(part)
        if (!current.busy) body.resume()
      },
      (error: unknown) => fail(serviceFault(error, target)),
    )
    if (current.busy) body.pause()
    return current
  }
  const cutter = new PartCutter(send)
  const add = (chunk: Buffer): void => {
    try {
      if (!body.destroyed) cutter.add(chunk)
      freeChunks(body, [chunk])
    } catch (error) {
      fail(error)
    }
  }

  const onAbort = (): void => fail(signal.reason)
  signal.addEventListener('abort', onAbort)
  if (signal.aborted) onAbort()
  try {
    await Promise.race([failed, consume(body, add)])
    const last = cutter.finish()
    // A PUT shows whether the service heeded a customer key only once the object is public.
    if (!upload && object.customerKey === undefined) return last
    const open = send(last)
    await Promise.race([failed, open.landed().catch(() => failed)])
    return open
  } catch (error) {
    await cleanUp(upload)
    throw error
  } finally {
    signal.removeEventListener('abort', onAbort)
  }
}

async function cleanUp(upload: MultipartUpload | undefined): Promise<void> {
  if (upload) await settlesWithin(CLEAN_UP_WAIT, upload.abort())
}
