// Assumes: an immediate runs after the event loop has read from every socket that is ready.
// Otherwise: each request waits one turn for nothing.

import * as timers from 'node:timers'

/** Taken now, so that an app's tests can fake timers without holding every upload up. */
const { setImmediate } = timers
let turn: Promise<void> | undefined

/**
 * Resolves once the event loop has taken in every request that is ready. Those that wait together
 * then pass each `await` in step, so each piece of code runs many times while it is in the cache.
 */
export function nextTurn(): Promise<void> {
  return (turn ??= new Promise((resolve) => {
    setImmediate(() => {
      turn = undefined
      resolve()
    })
  }))
}
