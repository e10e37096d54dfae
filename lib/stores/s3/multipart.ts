import { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
  ListPartsCommand,
  type CompletedPart,
  type CreateMultipartUploadOutput,
  type MultipartUpload as ListedUpload,
  type UploadPartCommandInput,
} from '@aws-sdk/client-s3'
import { PARTS_FOLDER } from '../../protocol/object/names.js'
import { settledWithin } from '../races.js'
import { DEADLINE, noAnswer, withDeadline, withWriteDeadline } from './deadlines.js'
import { checkEncrypted } from './encryption.js'
import { formRefusal } from './form-errors.js'
import { objectInput, type Write } from './object-input.js'
import type { WriteOutput } from './object-output.js'
import { recycle } from './part-cutter.js'
import { readFailure, serviceFault, warn } from './service-errors.js'
import { accessTo, addressOf, isDirectoryBucket, unquote, type Target } from './service.js'
import { partChecksumAlgorithm, partCommand } from './write-commands.js'

const PARTS_AT_ONCE = 4
/** A part that arrives after the abort may be kept and billed, so parts get this long to finish. */
const GRACE_TIME = 500

/** The request for one part, but for where its bytes come from. */
export interface PartCall {
  readonly input: Pick<UploadPartCommandInput, 'Bucket' | 'Key' | 'UploadId'> & {
    PartNumber: number
  }
  readonly abortSignal: AbortSignal
}
export type SentPart = Omit<CompletedPart, 'PartNumber'>
type PartSender = (call: PartCall) => Promise<SentPart>

/** One multipart upload at the service, from its creation to its completion or abort. */
export class MultipartUpload {
  readonly #write: Write
  readonly #target: Target
  readonly #onError: ((error: unknown) => void) | undefined
  readonly #controller = new AbortController()
  readonly #created: Promise<CreateMultipartUploadOutput>
  readonly #parts: Promise<CompletedPart>[] = []
  /** A part that failed stays here, so that the next wait fails too. */
  readonly #inFlight = new Set<Promise<unknown>>()
  #isEncrypted = false
  #completed = false
  #aborting: Promise<void> | undefined

  /** `onError` hears at once of a part that fails while nothing waits for it. */
  constructor(write: Write, onError?: (error: unknown) => void) {
    this.#write = write
    this.#target = write.target
    this.#onError = onError
    this.#created = this.#create()
  }

  /** Going by the parts that were sent, so a bucket's default encryption counts. */
  get isEncrypted(): boolean {
    return this.#isEncrypted
  }

  /** Starts to send the next part, and resolves when there is room to gather another. */
  send(body: Buffer): Promise<void> {
    return this.addPart(body.length, (call) => this.sendBytes(call, body))
  }

  /** The same for a part that is sent in any way, and may hold `size` bytes in memory meanwhile. */
  async addPart(size: number, sender: PartSender): Promise<void> {
    await this.#created
    const release = await this.#target.service.budget.acquire(size, this.#controller.signal)
    const part = this.#sendPart(this.#parts.length + 1, sender).finally(release)
    this.#parts.push(part)
    this.#inFlight.add(part)
    part.then(
      () => this.#inFlight.delete(part),
      (error: unknown) => this.#onError?.(error),
    )
    if (this.#inFlight.size >= PARTS_AT_ONCE) await Promise.race(this.#inFlight)
  }

  async sendBytes({ input, abortSignal }: PartCall, body: Buffer): Promise<SentPart> {
    const command = partCommand(this.#target, input, body)
    const output = await this.#target.service.client.send(command, { abortSignal })
    // An attempt that was refused early may still be writing the buffer to its socket.
    if (output.$metadata.attempts === 1) recycle(body)
    this.#isEncrypted ||= Boolean(output.ServerSideEncryption ?? output.SSECustomerAlgorithm)
    checkEncrypted(this.#write, await this.#created, output)
    const { ChecksumCRC32 } = partChecksumAlgorithm(this.#target) ? command.input : {}
    return { ETag: output.ETag, ChecksumCRC32 }
  }

  /** Every part so far, once the service has it. */
  parts(): Promise<CompletedPart[]> {
    return Promise.all(this.#parts)
  }

  /** The ETag that S3 gives an object of these parts. */
  async expectedEtag(): Promise<string> {
    const parts = await this.parts()
    const hash = createHash('md5')
    for (const { ETag } of parts) hash.update(unquote(ETag), 'hex')
    return `${hash.digest('hex')}-${parts.length}`
  }

  async complete(IfNoneMatch: string | undefined): Promise<WriteOutput> {
    const { client } = this.#target.service
    const created = await this.#created
    const command = new CompleteMultipartUploadCommand({
      ...accessTo(this.#target),
      UploadId: created.UploadId,
      MultipartUpload: { Parts: await this.parts() },
      IfNoneMatch,
    })
    const output = await withWriteDeadline(this.#write.signal, (call) => client.send(command, call))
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
    const target = this.#target
    return (this.#aborting ??= this.#abort().catch((error: unknown) => {
      warn(`may have left a multipart upload open at ${target.serviceBucket}`, error, target)
    }))
  }

  async #create(): Promise<CreateMultipartUploadOutput> {
    const target = this.#target
    const input = await objectInput(this.#write, this.#write.object.checksums)
    const ChecksumAlgorithm = partChecksumAlgorithm(target)
    const command = new CreateMultipartUploadCommand({ ...input, ChecksumAlgorithm })
    try {
      const output = await withWriteDeadline(this.#controller.signal, (call) =>
        target.service.client.send(command, call),
      )
      if (!output.UploadId) throw new Error('The service gave no UploadId')
      return output
    } catch (error) {
      throw formRefusal(error, input) ?? serviceFault(error, target)
    }
  }

  async #sendPart(PartNumber: number, sender: PartSender): Promise<CompletedPart> {
    const { UploadId } = await this.#created
    if (this.#aborting) throw new Error('The upload was given up')
    const input = { ...accessTo(this.#target), UploadId, PartNumber }
    const part = await withWriteDeadline(this.#controller.signal, (call) =>
      sender({ input, ...call }),
    )
    return { PartNumber, ...part }
  }

  async #abort(): Promise<void> {
    // Cutting the creation short would lose the id of an upload that may exist.
    if (!(await settledWithin(DEADLINE, this.#created))) {
      this.#controller.abort()
      throw noAnswer(DEADLINE)
    }
    const created = await this.#created.catch(() => undefined)
    if (!created) return
    const allSettled = await settledWithin(GRACE_TIME, Promise.allSettled(this.#parts))
    this.#controller.abort()
    await sendAbort(this.#target, created.UploadId)
    // The service may have had the whole of a part that was cut off. AWS advises a second abort.
    if (!allSettled) await sendAbort(this.#target, created.UploadId)
  }
}

/**
 * Aborts the key's uploads that began in this span, which a killed process may have left open.
 * The parts folder stands for every key in it.
 */
export async function abortUploads(target: Target, from: Date, to: Date): Promise<void> {
  try {
    for await (const { Key: key = '', UploadId, Initiated } of listUploads(target)) {
      if (target.key === PARTS_FOLDER ? !key.startsWith(PARTS_FOLDER) : key !== target.key) continue
      const found = { ...target, key }
      const began = Initiated ?? (await timeOfFirstPart(found, UploadId))
      if (!began) continue
      const time = began.getTime() - target.service.client.config.systemClockOffset
      if (time >= from.getTime() && time <= to.getTime()) await sendAbort(found, UploadId)
    }
  } catch (error) {
    throw serviceFault(error, target)
  }
}

/** Without EncodingType, which Ceph applies without saying so, and SeaweedFS the other way round. */
async function* listUploads(target: Target): AsyncGenerator<ListedUpload> {
  const { service, serviceBucket: Bucket, key } = target
  // A directory bucket lists only whole folders.
  const Prefix = isDirectoryBucket(target) ? key.slice(0, key.lastIndexOf('/') + 1) : key
  let markers = {}
  for (;;) {
    const command = new ListMultipartUploadsCommand({ Bucket, Prefix, ...markers })
    const page = await withDeadline((call) => service.client.send(command, call))
    yield* page.Uploads ?? []
    if (!page.IsTruncated) return
    const next = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker }
    if (isDeepStrictEqual(next, markers)) throw new Error('The service gave no next page')
    markers = next
  }
}

/** SeaweedFS does not say when an upload began. */
async function timeOfFirstPart(
  target: Target,
  UploadId: string | undefined,
): Promise<Date | undefined> {
  const command = new ListPartsCommand({ ...addressOf(target), UploadId, MaxParts: 1 })
  try {
    const { Parts } = await withDeadline((call) => target.service.client.send(command, call))
    return Parts?.[0]?.LastModified
  } catch (error) {
    if (readFailure(error).status === 404) return undefined
    throw error
  }
}

async function sendAbort(target: Target, UploadId: string | undefined): Promise<void> {
  const command = new AbortMultipartUploadCommand({ ...addressOf(target), UploadId })
  try {
    await withDeadline((call) => target.service.client.send(command, call))
  } catch (error) {
    if (readFailure(error).status !== 404) throw error
  }
}
