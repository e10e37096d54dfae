import { CopyObjectCommand, UploadPartCopyCommand } from '@aws-sdk/client-s3'
import type { CopyObjectCommandInput } from '@aws-sdk/client-s3'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { encodeComponent } from '../../protocol/urls.js'
import { editHeaders } from './command-hooks.js'
import { withWriteDeadline } from './deadlines.js'
import { MultipartUpload } from './multipart.js'
import { objectInput, type Write } from './object-input.js'
import type { WriteOutput } from './object-output.js'
import { MAX_PARTS } from './part-cutter.js'
import { sendWrite } from './writing.js'

/** The most that one CopyObject takes. AWS says 5 GB and means 5 GiB; others may not. */
const MAX_COPY_SIZE = 5e9
const COPY_PART_SIZE = 512 * 1024 * 1024

/**
 * Copies `source` inside the service, if it is still that object. Rejects with the SDK's own error.
 * `write` names the new object, in the same bucket.
 */
export function copyObject(
  write: Write,
  source: ObjectInfo,
  ifAbsent: boolean,
): Promise<WriteOutput> {
  return (source.size > MAX_COPY_SIZE ? copyInParts : copyWhole)(write, source, ifAbsent)
}

async function copyWhole(
  write: Write,
  source: ObjectInfo,
  ifAbsent: boolean,
): Promise<WriteOutput> {
  const input = await objectInput(write, source.checksums)
  const output = await sendWrite(write, 'copy', ifAbsent, (IfNoneMatch) => {
    const command = new CopyObjectCommand({
      ...input,
      ...sourceInput(write, source),
      // A copy onto its own key is refused otherwise.
      MetadataDirective: 'REPLACE',
      TaggingDirective: input.Tagging === undefined ? undefined : 'REPLACE',
      IfNoneMatch,
    })
    // Ceph 16 reads the condition only under this name.
    editHeaders(command, (headers) => {
      headers['x-amz-copy-if-match'] = command.input.CopySourceIfMatch
    })
    return withWriteDeadline(write.signal, (call) =>
      write.target.service.client.send(command, call),
    )
  })
  return { ...output, ETag: output.CopyObjectResult?.ETag }
}

async function copyInParts(
  write: Write,
  source: ObjectInfo,
  ifAbsent: boolean,
): Promise<WriteOutput> {
  const partSize = Math.max(COPY_PART_SIZE, Math.ceil(source.size / MAX_PARTS))
  const upload = new MultipartUpload(write)
  try {
    for (let start = 0; start < source.size; start += partSize) {
      const CopySourceRange = `bytes=${start}-${Math.min(start + partSize, source.size) - 1}`
      await upload.addPart(async (input, call) => {
        const part = { ...input, ...sourceInput(write, source), CopySourceRange }
        const output = await write.target.service.client.send(new UploadPartCopyCommand(part), call)
        const { ETag, ChecksumCRC32 } = output.CopyPartResult ?? {}
        return { ETag, ChecksumCRC32 }
      })
    }
    await upload.parts()
    return await sendWrite(write, 'complete', ifAbsent, (condition) => upload.complete(condition))
  } finally {
    await upload.abort()
  }
}

function sourceInput(
  { target: { serviceBucket, customerKey } }: Write,
  { key, etag }: ObjectInfo,
): Pick<CopyObjectCommandInput, Extract<keyof CopyObjectCommandInput, `CopySource${string}`>> {
  const bucket = serviceBucket.startsWith('arn:') ? `${serviceBucket}/object` : serviceBucket
  return {
    CopySource: `${bucket}/${key.split('/').map(encodeComponent).join('/')}`,
    CopySourceIfMatch: `"${etag}"`,
    CopySourceSSECustomerAlgorithm: customerKey && 'AES256',
    CopySourceSSECustomerKey: customerKey,
  }
}
