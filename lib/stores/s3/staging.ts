import type { Readable } from 'node:stream'
import { toError } from '../../protocol/errors.js'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { settledWithin, untilAborted } from '../races.js'
import type { StagedObject } from '../store.js'
import { completeUpload, putObject, type Commit } from './commit.js'
import { cutIntoParts } from './part-cutter.js'
import { isUnconfirmed } from './encryption.js'
import { MultipartUpload } from './multipart.js'
import type { Write } from './object-input.js'
import { serviceFault } from './service-errors.js'

/** How long a failure waits for its clean-up, which then goes on by itself. */
const CLEAN_UP_WAIT = 2000

type Staged = Buffer | MultipartUpload
/** Takes in the object. `open` gives its multipart upload, and throws once anything has failed. */
type Receiver = (open: () => MultipartUpload) => Promise<Staged>

/** A file of one part stays in memory. A larger one becomes a multipart upload, left open. */
export function stageObject(write: Write, body: Readable): Promise<StagedObject> {
  return stageParts(write, body, async (open) => {
    let upload: MultipartUpload | undefined
    const last = await cutIntoParts(body, (part) => (upload = open()).send(part))
    if (!upload) {
      await confirmEncryption(write)
      return last
    }
    await open().send(last)
    await upload.parts()
    return upload
  })
}

/**
 * A PUT or POST shows whether the service encrypts only once the object is visible. A part of an
 * upload that is never completed shows it sooner.
 */
export async function confirmEncryption(write: Write): Promise<void> {
  if (!isUnconfirmed(write)) return
  const upload = new MultipartUpload(write)
  try {
    await untilAborted(write.signal, async () => {
      // Garage takes no empty part.
      await upload.send(Buffer.alloc(1))
      await upload.parts()
    })
  } catch (error) {
    throw write.signal.aborted ? error : serviceFault(error, write.target)
  } finally {
    await cleanUp(upload)
  }
}

/** Keeps what `receiver` gives until its commit. After a failure, nothing stays and `body` is closed. */
export async function stageParts(
  write: Write,
  body: Readable,
  receiver: Receiver,
): Promise<Pick<StagedObject, 'discard'> & { commit(result: Commit): Promise<ObjectInfo> }> {
  const { signal } = write
  let staged: Staged | undefined = await receive(write, body, receiver)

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

async function receive(write: Write, body: Readable, receiver: Receiver): Promise<Staged> {
  const { target, signal } = write
  // Aborts with the first failure: the caller's signal, or a part's.
  const failure = new AbortController()
  const fail = (error: unknown): void => failure.abort(serviceFault(error, target))
  const onAbort = (): void => failure.abort(toError(signal.reason))
  let upload: MultipartUpload | undefined

  const open = (): MultipartUpload => {
    failure.signal.throwIfAborted()
    return (upload ??= new MultipartUpload(write, fail))
  }

  signal.addEventListener('abort', onAbort)
  if (signal.aborted) onAbort()
  try {
    return await untilAborted(failure.signal, () => receiver(open))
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
  if (upload) await settledWithin(CLEAN_UP_WAIT, upload.abort())
}
