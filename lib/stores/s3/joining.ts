// The object is a multipart upload with properties of its own, so a part gives it only bytes.

import { addAbortSignal, type Readable } from 'node:stream'
import { missingPart } from '../../protocol/errors.js'
import type { StagedObject } from '../store.js'
import { copiesEncrypted, copyPart } from './copy.js'
import type { MultipartUpload, PartCall, SentPart } from './multipart.js'
import type { Write } from './object-input.js'
import { sendGet } from './read-commands.js'
import { headOwn } from './reading.js'
import { isMissingKey, isNotImplemented, isPreconditionFailure } from './service-errors.js'
import { readFailure } from './service-errors.js'
import type { Target } from './service.js'
import { stageParts } from './staging.js'

interface Source {
  readonly target: Target
  readonly size: number
}

export async function stageJoined(
  write: Write,
  first: Readable,
  rest: readonly Source[],
  onProgress: () => void,
): Promise<StagedObject> {
  const staged = await stageParts(write, first, async (open) => {
    // As one part, since S3 allows 10,000 and no small one in the middle.
    const bytes = await readAll(first)
    const upload = open()
    await upload.send(bytes)
    await upload.parts()
    onProgress()
    for (const source of rest) {
      await upload.addPart(source.size, (call) =>
        addSource(upload, call, source).finally(onProgress),
      )
    }
    await upload.parts()
    return upload
  })
  return { ...staged, commit: (result) => staged.commit({ ...result, md5: undefined }) }
}

async function addSource(
  upload: MultipartUpload,
  call: PartCall,
  source: Source,
): Promise<SentPart> {
  const found = await headOwn(source.target)
  if (found?.size !== source.size) throw missingPart(call.input.PartNumber)
  const isEncrypted = upload.isEncrypted || found.encryption !== undefined
  try {
    if (!isEncrypted || (await copiesEncrypted(source.target))) {
      return await copyPart(call, source.target, found)
    }
  } catch (error) {
    if (!isDeclined(error)) throw error
  }
  return upload.sendBytes(call, await readSource(call, source))
}

/** Also for a source that has changed or gone, which reading it will show. */
function isDeclined(error: unknown): boolean {
  const { status = 0 } = readFailure(error)
  return [400, 403, 404].includes(status) || isNotImplemented(error) || isPreconditionFailure(error)
}

async function readSource(call: PartCall, { target, size }: Source): Promise<Buffer> {
  const { Body, ContentLength } = await sendGet(target).catch((error: unknown) => {
    throw isMissingKey(error) ? missingPart(call.input.PartNumber) : error
  })
  if (ContentLength === size) return readAll(addAbortSignal(call.abortSignal, Body))
  Body.destroy()
  throw missingPart(call.input.PartNumber)
}

async function readAll(body: Readable): Promise<Buffer> {
  return Buffer.concat((await body.toArray()) as Buffer[])
}
