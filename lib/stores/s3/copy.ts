import { CopyObjectCommand, UploadPartCopyCommand } from '@aws-sdk/client-s3'
import type { CopyObjectCommandInput } from '@aws-sdk/client-s3'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { encodeComponent } from '../../protocol/urls.js'
import { editHeaders } from './command-hooks.js'
import { withWriteDeadline } from './deadlines.js'
import { MultipartUpload, type PartCall, type SentPart } from './multipart.js'
import { objectInput, type Write } from './object-input.js'
import type { WriteOutput } from './object-output.js'
import { MAX_PARTS } from './part-cutter.js'
import type { Target } from './service.js'
import { identify } from './spellings.js'
import { sendWrite } from './writing.js'

/** The most that one CopyObject takes. AWS says 5 GB and means 5 GiB; others may not. */
const MAX_COPY_SIZE = 5e9
const COPY_PART_SIZE = 512 * 1024 * 1024

/** SeaweedFS garbles a part that it copies from or to an encrypted object, and reports success. */
export async function copiesEncrypted(target: Target): Promise<boolean> {
  return (await identify(target)) !== 'SeaweedFS'
}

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
      ...sourceInput(write.target, source),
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
      const range = `bytes=${start}-${Math.min(start + partSize, source.size) - 1}`
      await upload.addPart(0, (call) => copyPart(call, write.target, source, range))
    }
    await upload.parts()
    return await sendWrite(write, 'complete', ifAbsent, (condition) => upload.complete(condition))
  } finally {
    await upload.abort()
  }
}

/** Copies `source`, which is in the bucket of `from`, or a range of it. */
export async function copyPart(
  { input, abortSignal }: PartCall,
  from: Target,
  source: ObjectInfo,
  CopySourceRange?: string,
): Promise<SentPart> {
  const command = new UploadPartCopyCommand({
    ...input,
    ...sourceInput(from, source),
    CopySourceRange,
  })
  const { CopyPartResult } = await from.service.client.send(command, { abortSignal })
  return { ETag: CopyPartResult?.ETag, ChecksumCRC32: CopyPartResult?.ChecksumCRC32 }
}

function sourceInput(
  { serviceBucket, customerKey }: Target,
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
