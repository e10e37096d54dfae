import { isNotImplemented } from './service-errors.js'
import type { Target } from './service.js'

export type Operation = 'put' | 'complete' | 'copy' | 'delete'

/**
 * Sends a call with its If-Match or If-None-Match, or without it where the service answers that
 * with 501, as B2 does. The caller has looked at the key first.
 */
export async function withCondition<Output>(
  { service }: Target,
  operation: Operation,
  condition: string | undefined,
  send: (condition: string | undefined) => Promise<Output>,
): Promise<Output> {
  if (!condition || service.refusesConditionOn.has(operation)) return send(undefined)
  try {
    return await send(condition)
  } catch (error) {
    if (!isNotImplemented(error)) throw error
    const output = await send(undefined)
    // Only now is it certain that the 501 was not for some other header.
    service.refusesConditionOn.add(operation)
    return output
  }
}
