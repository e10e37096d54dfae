import type { S3Client, UploadPartCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import { isRecord } from '../../options.js'

/** One key at the service. */
export interface Target {
  readonly client: S3Client
  /** The name that the app and its clients know. */
  readonly bucket: string
  readonly serviceBucket: string
  /** Whether `serviceBucket` came from the `buckets` option. */
  readonly mapped: boolean
  readonly key: string
  readonly customerKey: string | undefined
}

/** The SDK sets no timeout of its own, and `storeTimeout` covers neither reads nor clean-up. */
export const DEADLINE = 20_000

export function addressOf({ serviceBucket, key }: Target): { Bucket: string; Key: string } {
  return { Bucket: serviceBucket, Key: key }
}

/** The address with the customer key, for the calls that touch an object's bytes. */
export function accessTo(
  target: Target,
): ReturnType<typeof addressOf> & { SSECustomerAlgorithm?: string; SSECustomerKey?: string } {
  if (target.customerKey === undefined) return addressOf(target)
  // The SDK adds the key's MD5.
  return {
    ...addressOf(target),
    SSECustomerAlgorithm: 'AES256',
    SSECustomerKey: target.customerKey,
  }
}

type Call<Output> = (options: { abortSignal: AbortSignal }) => Promise<Output>

/** The SDK does not heed a signal at every step, such as while it waits for credentials. */
export function untilAborted<Output>(signal: AbortSignal, call: Call<Output>): Promise<Output> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const onAbort = (): void => reject(signal.reason as Error)
    signal.addEventListener('abort', onAbort)
    void call({ abortSignal: signal })
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', onAbort))
  })
}

/** Gives a call, with its retries, a fixed time to be answered. A body may take longer. */
export async function withDeadline<Output>(call: Call<Output>): Promise<Output> {
  const controller = new AbortController()
  const timer = setTimeout(() => controller.abort(noAnswer()), DEADLINE)
  try {
    return await untilAborted(controller.signal, call)
  } finally {
    clearTimeout(timer)
  }
}

export function noAnswer(): Error {
  return Object.assign(new Error(`No answer within ${DEADLINE} ms`), { name: 'TimeoutError' })
}

/** Whether `work` came to an end, good or bad, in this many milliseconds. */
export function settlesWithin(time: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, time, false)
    const settled = (): void => {
      clearTimeout(timer)
      resolve(true)
    }
    work.then(settled, settled)
  })
}

/** Changes a command's headers after the SDK has built them, and before it signs them. */
export function editHeaders(
  command: PutObjectCommand | UploadPartCommand,
  edit: (headers: Record<string, unknown>) => void,
): void {
  // The two stacks differ only in the types of input and output, which are not touched.
  ;(command as PutObjectCommand).middlewareStack.add(
    (next) => (args) => {
      if (isRecord(args.request) && isRecord(args.request.headers)) edit(args.request.headers)
      return next(args)
    },
    { step: 'build', priority: 'low' },
  )
}

/** Spares both ends a SHA-256 of the body, as the SDK does for every body that is a stream. */
export function leaveBodyUnsigned(headers: Record<string, unknown>): void {
  headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD'
}

export function unquote(etag: string | undefined): string {
  return etag?.replace(/^(?:W\/)?"|"$/g, '') ?? ''
}
