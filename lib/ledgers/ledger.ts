import { withMethods } from '../options.js'

/** Remembers which single-use forms are in use or used up. */
export interface Ledger {
  /** True for exactly one caller, until the claim is released or `expires` has passed. */
  claim(id: string, expires: Date): Promise<boolean>
  release(id: string): Promise<void>
}

export const aLedger = withMethods('a ledger, such as memoryLedger()', 'claim', 'release')
