import { withMethods } from '../options.js'

/** Remembers which single-use forms are in use or used up. */
export interface Ledger {
  /** True for exactly one caller, until the claim is released or `expires` has passed. */
  claim(id: string, expires: Date): Promise<boolean>
  release(id: string): Promise<void>
}

export const aLedger = withMethods('a ledger, such as memoryLedger()', 'claim', 'release')

const FIRST_SWEEP = 1024

/** A ledger for one process. A restart forgets it. */
export function memoryLedger(): Ledger {
  const claims = new Map<string, number>()
  let sweepAt = FIRST_SWEEP

  /** Runs each time the map has doubled, so it needs no timer and costs little for each claim. */
  function forgetExpired(now: number): void {
    for (const [id, expires] of claims) if (expires < now) claims.delete(id)
    sweepAt = Math.max(FIRST_SWEEP, claims.size * 2)
  }

  return {
    claim(id, expires) {
      const now = Date.now()
      if (claims.size >= sweepAt) forgetExpired(now)
      const free = (claims.get(id) ?? -Infinity) < now
      if (free) claims.set(id, expires.getTime())
      return Promise.resolve(free)
    },
    release(id) {
      claims.delete(id)
      return Promise.resolve()
    },
  }
}
