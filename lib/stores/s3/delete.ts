import { DeleteObjectCommand } from '@aws-sdk/client-s3'
import { withCondition } from './conditions.js'
import { withDeadline } from './deadlines.js'
import { isMissingKey, isPreconditionFailure, serviceFault } from './service-errors.js'
import { addressOf, type Target } from './service.js'

/** With `etag`, a service that heeds If-Match leaves any other object in place. */
export async function deleteObject(target: Target, etag?: string): Promise<void> {
  const send = (IfMatch: string | undefined): Promise<unknown> => {
    const command = new DeleteObjectCommand({ ...addressOf(target), IfMatch })
    return withDeadline((call) => target.service.client.send(command, call))
  }
  try {
    await withCondition(target, 'delete', etag && `"${etag}"`, send)
  } catch (error) {
    if (!isMissingKey(error) && !isPreconditionFailure(error)) throw serviceFault(error, target)
  }
}
