import { untilAborted } from '../races.js'

/** The SDK sets no timeout of its own, and `storeTimeout` covers neither reads nor clean-up. */
export const DEADLINE = 20_000
/** For a call that moves bytes. `put` has no `storeTimeout`, and must not hold the budget for ever. */
const WRITE_DEADLINE = 15 * 60_000

type Call<Output> = (options: { abortSignal: AbortSignal }) => Promise<Output>

/** Gives a call, with its retries, a fixed time to be answered. A response body may take longer. */
export async function withDeadline<Output>(
  call: Call<Output>,
  time = DEADLINE,
  signal?: AbortSignal,
): Promise<Output> {
  signal?.throwIfAborted()
  const controller = new AbortController()
  const timer = setTimeout(() => controller.abort(noAnswer(time)), time)
  const onAbort = (): void => controller.abort(signal?.reason)
  signal?.addEventListener('abort', onAbort)
  try {
    // The SDK does not heed a signal at every step, such as while it waits for credentials.
    return await untilAborted(controller.signal, () => call({ abortSignal: controller.signal }))
  } finally {
    clearTimeout(timer)
    signal?.removeEventListener('abort', onAbort)
  }
}

export function withWriteDeadline<Output>(
  signal: AbortSignal,
  call: Call<Output>,
): Promise<Output> {
  return withDeadline(call, WRITE_DEADLINE, signal)
}

export function noAnswer(time: number): Error {
  return Object.assign(new Error(`No answer within ${time} ms`), { name: 'TimeoutError' })
}
