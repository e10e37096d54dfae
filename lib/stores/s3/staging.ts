import type { Readable } from 'node:stream'
import { toError } from '../../protocol/errors.js'
import type { StagedObject } from '../store.js'
import { completeUpload, putObject } from './commit.js'
import { cutIntoParts } from './cut-into-parts.js'
import { settlesWithin, untilAborted } from './deadlines.js'
import { isUnconfirmed } from './encryption.js'
import { MultipartUpload } from './multipart.js'
import type { Write } from './object-input.js'
import { serviceFault } from './service-errors.js'

/** How long a failure waits for its clean-up, which then goes on by itself. */
const CLEAN_UP_WAIT = 2000

/** A file of one part stays in memory. A larger one becomes a multipart upload, left open. */
export async function stageObject(write: Write, body: Readable): Promise<StagedObject> {
  const { signal } = write
  let staged: Buffer | MultipartUpload | undefined = await receive(write, body)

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
      const committed = Buffer.isBuffer(taken)
        ? putObject(write, taken, result)
        : completeUpload(write, taken, result)
      committing = committed
      try {
        return await committed
      } catch (error) {
        await cleanUp(upload)
        throw error
      }
    },
  }
}

async function receive(write: Write, body: Readable): Promise<Buffer | MultipartUpload> {
  const { target, signal } = write
  // Aborts with the first failure: the caller's signal, or a part's.
  const failure = new AbortController()
  const fail = (error: unknown): void => failure.abort(serviceFault(error, target))
  const onAbort = (): void => failure.abort(toError(signal.reason))
  let upload: MultipartUpload | undefined

  const send = async (part: Buffer): Promise<MultipartUpload> => {
    failure.signal.throwIfAborted()
    upload ??= new MultipartUpload(write, fail)
    await upload.send(part).catch(fail)
    failure.signal.throwIfAborted()
    return upload
  }
  const sendLast = async (part: Buffer): Promise<MultipartUpload> => {
    const open = await send(part)
    await open.parts()
    return open
  }
  const receiveAll = async (): Promise<Buffer | MultipartUpload> => {
    const last = await cutIntoParts(body, send)
    if (upload) return sendLast(last)
    // A PUT shows whether the service encrypts only once the object is visible. A part of an
    // upload that is never completed shows it sooner. Garage takes no empty part.
    if (isUnconfirmed(write)) await cleanUp(await sendLast(Buffer.alloc(1)))
    return last
  }

  signal.addEventListener('abort', onAbort)
  if (signal.aborted) onAbort()
  try {
    return await untilAborted(failure.signal, receiveAll)
  } catch (error) {
    failure.abort(error)
    body.destroy()
    await cleanUp(upload)
    throw error
  } finally {
    signal.removeEventListener('abort', onAbort)
  }
}

async function cleanUp(upload: MultipartUpload | undefined): Promise<void> {
  if (upload) await settlesWithin(CLEAN_UP_WAIT, upload.abort())
}
