import { createHash } from 'node:crypto'
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  UploadPartCommand,
  type CompletedPart,
  type CreateMultipartUploadOutput,
  type S3Client,
} from '@aws-sdk/client-s3'
import { unsupportedEncryption } from '../../protocol/object/encryption-fields.js'
import { readFailure, serviceFault, warn } from './service-errors.js'
import type { ObjectInput } from './object-input.js'
import type { Receipt } from './object-output.js'
import { PART_SIZE } from './part-cutter.js'
import { formRefusal } from './form-errors.js'
import {
  accessTo,
  addressOf,
  DEADLINE,
  editHeaders,
  leaveBodyUnsigned,
  noAnswer,
  settlesWithin,
  unquote,
  untilAborted,
  withDeadline,
  type Target,
} from './service.js'

const BYTES_IN_FLIGHT = 4 * PART_SIZE
/** A part that lands after the abort may be kept and billed, so parts get this long to land first. */
const LANDING_TIME = 500

/** One multipart upload at the service, from its creation to its completion or abort. */
export class MultipartUpload {
  readonly #target: Target
  readonly #controller = new AbortController()
  readonly #created: Promise<CreateMultipartUploadOutput>
  readonly #parts: Promise<CompletedPart>[] = []
  #bytesInFlight = 0
  #completed = false
  #aborting: Promise<void> | undefined

  constructor(target: Target, input: ObjectInput) {
    this.#target = target
    this.#created = untilAborted(this.#controller.signal, async (call) => {
      const ChecksumAlgorithm = (await addsChecksums(target.client)) ? 'CRC32' : undefined
      const command = new CreateMultipartUploadCommand({ ...input, ChecksumAlgorithm })
      const output = await target.client.send(command, call)
      if (!output.UploadId) throw new Error('The service gave no UploadId')
      return output
    }).catch((error: unknown) => {
      throw formRefusal(error, input) ?? serviceFault(error, target)
    })
  }

  get busy(): boolean {
    return this.#bytesInFlight >= BYTES_IN_FLIGHT
  }

  /** Sends the next part. Gives true if its buffer is free to be written to again. */
  async send(body: Buffer): Promise<boolean> {
    this.#bytesInFlight += body.length
    const sending = this.#sendPart(this.#parts.length + 1, body)
    const recorded = sending.then(({ part }) => part)
    this.#parts.push(recorded)
    await recorded
    this.#bytesInFlight -= body.length
    // An attempt that was refused early may still be writing the buffer to its socket.
    return (await sending).attempts === 1
  }

  /** Every part sent so far, once it has landed. */
  landed(): Promise<CompletedPart[]> {
    return Promise.all(this.#parts)
  }

  /** The ETag that S3 gives an object of these parts. */
  async expectedEtag(): Promise<string> {
    const parts = await this.landed()
    const hash = createHash('md5')
    for (const { ETag } of parts) hash.update(unquote(ETag), 'hex')
    return `${hash.digest('hex')}-${parts.length}`
  }

  async complete(IfNoneMatch: '*' | undefined, signal: AbortSignal): Promise<Receipt> {
    const created = await this.#created
    const command = new CompleteMultipartUploadCommand({
      ...accessTo(this.#target),
      UploadId: created.UploadId,
      MultipartUpload: { Parts: await this.landed() },
      IfNoneMatch,
    })
    const output = await untilAborted(signal, (call) => this.#target.client.send(command, call))
    this.#completed = true
    // Ceph names the encryption only at the start, and gives an empty ETag.
    return {
      ETag: unquote(output.ETag) || (await this.expectedEtag()),
      VersionId: output.VersionId,
      Expiration: output.Expiration,
      ServerSideEncryption: output.ServerSideEncryption ?? created.ServerSideEncryption,
      SSEKMSKeyId: output.SSEKMSKeyId ?? created.SSEKMSKeyId,
      BucketKeyEnabled: output.BucketKeyEnabled ?? created.BucketKeyEnabled,
      SSECustomerAlgorithm: accessTo(this.#target).SSECustomerAlgorithm,
    }
  }

  /** Runs once, ends in bounded time, and never rejects. */
  abort(): Promise<void> {
    if (this.#completed) return Promise.resolve()
    return (this.#aborting ??= this.#abort().catch((error: unknown) => {
      warn(
        `may have left a multipart upload open at ${this.#target.serviceBucket}`,
        error,
        this.#target,
      )
    }))
  }

  async #sendPart(
    PartNumber: number,
    Body: Buffer,
  ): Promise<{ part: CompletedPart; attempts: number | undefined }> {
    const { UploadId, SSECustomerAlgorithm } = await this.#created
    if (this.#aborting) throw new Error('The upload was given up')
    const command = new UploadPartCommand({ ...accessTo(this.#target), UploadId, PartNumber, Body })
    editHeaders(command, (headers) => {
      leaveBodyUnsigned(headers)
      // The service has accepted the upload, and with this header the SDK opens a new connection.
      delete headers.Expect
    })
    const output = await untilAborted(this.#controller.signal, (call) =>
      this.#target.client.send(command, call),
    )
    if (this.#target.customerKey && !(SSECustomerAlgorithm ?? output.SSECustomerAlgorithm)) {
      throw unsupportedEncryption('customerKey', 'The storage service ignores customer keys.')
    }
    const { ETag, ChecksumCRC32, $metadata } = output
    return { part: { PartNumber, ETag, ChecksumCRC32 }, attempts: $metadata.attempts }
  }

  async #abort(): Promise<void> {
    // Cutting the creation short would lose the id of an upload that may exist.
    if (!(await settlesWithin(DEADLINE, this.#created))) {
      this.#controller.abort()
      throw noAnswer()
    }
    const created = await this.#created.catch(() => undefined)
    if (!created) return
    const allLanded = await settlesWithin(LANDING_TIME, Promise.allSettled(this.#parts))
    this.#controller.abort()
    await this.#sendAbort(created.UploadId)
    // The service may have had the whole of a part that was cut off. AWS advises a second abort.
    if (!allLanded) await this.#sendAbort(created.UploadId)
  }

  async #sendAbort(UploadId: string | undefined): Promise<void> {
    const command = new AbortMultipartUploadCommand({ ...addressOf(this.#target), UploadId })
    try {
      await withDeadline((call) => this.#target.client.send(command, call))
    } catch (error) {
      if (readFailure(error).status !== 404) throw error
    }
  }
}

/** The SDK adds a CRC32 to each part by default, and the upload must announce that. */
async function addsChecksums({ config }: S3Client): Promise<boolean> {
  return (await config.requestChecksumCalculation()) === 'WHEN_SUPPORTED'
}
