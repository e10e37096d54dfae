// Assumes: an immediate runs after the event loop has read from every socket that is ready, and
// one of Node's own, unlike a test's fake, has `_onImmediate`.
// Otherwise: requests do not wait for each other, and small uploads are slower.

import * as timers from 'node:timers'

/** Taken now, so that timers which a test fakes later change nothing. */
const { setImmediate } = timers
let isReal: boolean | undefined
let turn: Promise<void> | undefined

/**
 * Resolves once the event loop has taken in every request that is ready. Those that wait together
 * then pass each `await` together, so each piece of code runs many times while it is in the cache.
 */
export function nextTurn(): Promise<void> | undefined {
  isReal ??= '_onImmediate' in Object(setImmediate(() => undefined))
  if (!isReal) return undefined
  return (turn ??= new Promise((resolve) => {
    setImmediate(() => {
      turn = undefined
      resolve()
    })
  }))
}
