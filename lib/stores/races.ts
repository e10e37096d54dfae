import { S3Error, toError } from '../protocol/errors.js'

/** What an attempt gives to `retryWhileReplaced` when the object changed under it. */
export const REPLACED = Symbol('replaced')

/** For work of several calls on one object, which a write may come between. */
export async function retryWhileReplaced<Result>(
  attempt: () => Promise<Result | typeof REPLACED>,
  attempts = 5,
): Promise<Result> {
  for (let made = 0; made < attempts; made++) {
    const result = await attempt()
    if (result !== REPLACED) return result
  }
  throw new S3Error('SlowDown', { hint: 'The object keeps being replaced.' })
}

/** Rejects as soon as `signal` aborts, also if `work` does not heed it and goes on. */
export function untilAborted<Result>(
  signal: AbortSignal,
  work: () => Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(toError(signal.reason))
    if (signal.aborted) return onAbort()
    signal.addEventListener('abort', onAbort)
    void new Promise<Result>((started) => started(work()))
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', onAbort))
  })
}

/** How `promise` ended. Undefined if it has not ended in time. */
export function settledWithin<Value>(
  milliseconds: number,
  promise: Promise<Value>,
): Promise<PromiseSettledResult<Value> | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), milliseconds)
    void Promise.allSettled([promise]).then(([settled]) => {
      clearTimeout(timer)
      resolve(settled)
    })
  })
}
