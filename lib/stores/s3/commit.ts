import { isDeepStrictEqual } from 'node:util'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { describeObject, type CommitResult } from '../store.js'
import { withWriteDeadline } from './deadlines.js'
import { checkEncrypted, warnUnconfirmed } from './encryption.js'
import { formRefusal } from './form-errors.js'
import type { MultipartUpload } from './multipart.js'
import { objectInput, type Write } from './object-input.js'
import { describeWrite, type WriteOutput } from './object-output.js'
import { commitFault } from './service-errors.js'
import { unquote } from './service.js'
import { deleteObject, putCommand } from './write-commands.js'
import { findOwnWrite, restoreTags, sendWrite } from './writing.js'

/** Nobody has seen all the bytes of an object that the service joined. */
export type Commit = Omit<CommitResult, 'md5'> & { readonly md5?: string }

export async function putObject(write: Write, body: Buffer, result: Commit): Promise<ObjectInfo> {
  const { target, signal } = write
  const input = await objectInput(write, result.checksums)
  let output: WriteOutput
  try {
    output = await sendWrite(write, 'put', result.ifAbsent, (IfNoneMatch) => {
      const command = putCommand(target, { ...input, IfNoneMatch }, body, result.md5)
      return withWriteDeadline(signal, (call) => target.service.client.send(command, call))
    })
  } catch (error) {
    const own = await findOwnWrite(write, describeSent(write, result), error)
    if (own) return own
    throw formRefusal(error, input) ?? commitFault(error, target)
  }
  try {
    checkEncrypted(write, output)
  } catch (error) {
    // The service encrypted earlier objects and has stopped. Plain text must not stay.
    await deleteObject(target, unquote(output.ETag))
    throw error
  }
  const info = describe(write, result, output)
  // SeaweedFS tells whether it has tags only for an object that exists.
  return target.service.hasTags === undefined ? restoreTags(write, info) : info
}

export async function completeUpload(
  write: Write,
  upload: MultipartUpload,
  result: Commit,
): Promise<ObjectInfo> {
  const { target, object } = write
  if (!isDeepStrictEqual({ ...result.checksums }, { ...object.checksums })) {
    throw new Error("s3Store cannot change a large object's checksums after stage()")
  }
  let info: ObjectInfo | undefined
  try {
    const output = await sendWrite(write, 'complete', result.ifAbsent, (IfNoneMatch) =>
      upload.complete(IfNoneMatch),
    )
    info = describe(write, result, output)
  } catch (error) {
    const sent = { ...describeSent(write, result), etag: await upload.expectedEtag() }
    info = await findOwnWrite(write, sent, error)
    if (!info) throw commitFault(error, target)
  }
  return restoreTags(write, info)
}

function describe(write: Write, result: Commit, output: WriteOutput): ObjectInfo {
  const { object } = write
  const reported = describeWrite(output, object.encryption?.context)
  if (object.encryption && !reported.encryption) warnUnconfirmed(object.encryption.method)
  const sent = describeSent(write, result)
  return { ...sent, ...reported, etag: reported.etag || sent.etag }
}

function describeSent({ object }: Write, result: Commit): ObjectInfo {
  return { ...describeObject(object, { ...result, md5: result.md5 ?? '' }), md5: result.md5 }
}
