// Every body goes with exactly one checksum that the service verifies, whatever the client's
// settings. Content-MD5 is the only one that Ceph 16 checks, and R2 refuses it beside a CRC32.
// Directory buckets refuse it altogether, and get a CRC32.

import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { DeleteObjectCommand, PutObjectCommand, UploadPartCommand } from '@aws-sdk/client-s3'
import type { PutObjectCommandInput, UploadPartCommandInput } from '@aws-sdk/client-s3'
import { editHeaders } from './command-hooks.js'
import { withDeadline } from './deadlines.js'
import { isMissingKey, isNotImplemented, isPreconditionFailure } from './service-errors.js'
import { serviceFault } from './service-errors.js'
import { addressOf, isDirectoryBucket, type Target } from './service.js'

/** The SDK computes no checksum when it is given one. This one is removed before signing. */
const PLACEHOLDER = 'AAAAAA=='

/** What a multipart upload must announce for its parts. */
export function partChecksumAlgorithm(target: Target): 'CRC32' | undefined {
  return isDirectoryBucket(target) ? 'CRC32' : undefined
}

/** `md5` is the body's, in hex, if it is known already. */
export function putCommand(
  target: Target,
  input: PutObjectCommandInput,
  Body: Buffer,
  md5?: string,
): PutObjectCommand {
  return withBodyHeaders(new PutObjectCommand({ ...input, Body, ...checksum(target, Body, md5) }))
}

export function partCommand(
  target: Target,
  input: UploadPartCommandInput,
  Body: Buffer,
): UploadPartCommand {
  return withBodyHeaders(new UploadPartCommand({ ...input, Body, ...checksum(target, Body) }))
}

function checksum(
  target: Target,
  body: Buffer,
  md5?: string,
): { ContentMD5?: string; ChecksumCRC32: string } {
  if (isDirectoryBucket(target)) {
    const digest = Buffer.alloc(4)
    digest.writeUInt32BE(crc32(body))
    return { ChecksumCRC32: digest.toString('base64') }
  }
  const digest =
    md5 === undefined ? createHash('md5').update(body).digest() : Buffer.from(md5, 'hex')
  return { ContentMD5: digest.toString('base64'), ChecksumCRC32: PLACEHOLDER }
}

function withBodyHeaders<Command extends PutObjectCommand | UploadPartCommand>(
  command: Command,
): Command {
  editHeaders(command, (headers) => {
    if (command.input.ContentMD5) delete headers['x-amz-checksum-crc32']
    // The checksum is signed, which spares both ends a SHA-256 of the body.
    headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD'
    // The service has accepted the upload, and with this header the SDK opens a new connection.
    if (command instanceof UploadPartCommand) delete headers.Expect
  })
  return command
}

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
