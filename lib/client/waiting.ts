/** A browser has six connections to a host, and the page needs some for itself. */
let freeSlots = 4
const queue: (() => void)[] = []

export const takeFreeSlot = () => freeSlots > 0 && freeSlots-- > 0

/** Waits for a turn to send requests. */
export async function takeSlot(signal: AbortSignal | undefined): Promise<void> {
  const turn = new Promise<void>((resolve) => (takeFreeSlot() ? resolve() : queue.push(resolve)))
  // A cancelled upload passes its turn on.
  const passOn = () => void turn.then(releaseSlot)
  await cancellable(signal, () => turn, passOn)
}

export function releaseSlot(): void {
  const next = queue.shift()
  if (next) next()
  else freeSlots++
}

export function sleep(delay: number, signal: AbortSignal | undefined): Promise<unknown> {
  let timer: number
  const start = () => new Promise((resolve) => (timer = setTimeout(resolve, delay)))
  return cancellable(signal, start, () => clearTimeout(timer))
}

/** Rejects as soon as `signal` is aborted, and then calls `stop`. */
export function cancellable<Value>(
  signal: AbortSignal | undefined,
  start: () => Promise<Value>,
  stop?: () => void,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    const cancel = () => {
      reject(abortError())
      stop?.()
    }
    if (signal?.aborted) return cancel()
    signal?.addEventListener('abort', cancel)
    void start()
      .then(resolve, reject)
      .finally(() => signal?.removeEventListener('abort', cancel))
  })
}

function abortError(): Error {
  const message = 'The upload was cancelled.'
  // React Native has no DOMException.
  return typeof DOMException === 'undefined'
    ? Object.assign(new Error(message), { name: 'AbortError' })
    : new DOMException(message, 'AbortError')
}
