// Assumes: a host that redefines `res.headersSent`, as @fastify/express does, leaves Node's own
// getter on the prototype.
// Otherwise: the host's value is taken.

import type { ServerResponse } from 'node:http'

export function headersSent(res: ServerResponse): boolean {
  if (res.headersSent) return true
  if (!Object.hasOwn(res, 'headersSent')) return false
  return Reflect.get(Object.getPrototypeOf(res) as object, 'headersSent', res) === true
}
