import type { ServerResponse } from 'node:http'
import { types } from 'node:util'
import { S3Error } from '../protocol/errors.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { hasResponseBegun, pendingResponse, watchResponse } from '../request/response-state.js'

/** Whether a read took no authority, took some, or has been answered by the app itself. */
type Access = 'public' | 'private' | 'answered'

/** Rejects unless the request may read the object. */
export type CheckAccess = (object: ObjectInfo) => Promise<Access>

export function hasPublicAcl({ acl }: ObjectInfo): boolean {
  return acl === 'public-read' || acl === 'public-read-write'
}

/** Whether a stranger may read the object by its plain URL, where no `authorize` is set. */
export function isPublic(object: ObjectInfo): boolean {
  return hasPublicAcl(object) && object.encryption?.method !== 'customerKey'
}

/** Runs the app's `authorize`, which may also answer, as with a redirect to its login page. */
export async function askApp(
  authorize: () => boolean | Promise<boolean>,
  res: ServerResponse,
): Promise<Access> {
  watchResponse(res)
  const allowed = await authorize()
  if (!hasResponseBegun(res)) await pendingResponse(res)
  if (hasResponseBegun(res)) return 'answered'
  if (isYes(allowed)) return 'private'
  throw new S3Error('AccessDenied')
}

/** An error that was returned in place of thrown, and a query that found no row, are truthy. */
function isYes(answer: unknown): boolean {
  if (Array.isArray(answer)) return answer.length > 0
  return Boolean(answer) && !(answer instanceof Error) && !types.isNativeError(answer)
}
