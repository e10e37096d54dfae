// SeaweedFS keeps keys as folders and files. It lists `a/b` before `a.txt`, and it takes a key that
// ends in a slash for a folder: the write succeeds, and the bytes cannot be read.

import { HeadObjectCommand, type ListObjectsV2Command } from '@aws-sdk/client-s3'
import { S3Error } from '../../protocol/errors.js'
import { onResponse } from './command-hooks.js'
import { withDeadline } from './deadlines.js'
import { readFailure, serviceFault } from './service-errors.js'
import { addressOf, type Service, type Target } from './service.js'

/** Sets `isSeaweedFs` from the answer to this command. */
export function detectSeaweedFs(
  service: Service,
  command: HeadObjectCommand | ListObjectsV2Command,
): void {
  onResponse(command, ({ headers }) => {
    service.isSeaweedFs ||= headers.server?.startsWith('SeaweedFS') === true
  })
}

export async function checkNotFolder(target: Target): Promise<void> {
  const { service, key } = target
  if (!key.endsWith('/')) return
  const command = new HeadObjectCommand(addressOf(target))
  detectSeaweedFs(service, command)
  await withDeadline((call) => service.client.send(command, call)).catch((error: unknown) => {
    if (readFailure(error).status === undefined) throw serviceFault(error, target)
  })
  if (!service.isSeaweedFs) return
  throw new S3Error('InvalidArgument', {
    hint: 'The storage service takes no key that ends in "/".',
  })
}
