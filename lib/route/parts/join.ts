import type { Readable } from 'node:stream'
import { labelsOf, planUpload } from '../../engine/plan.js'
import { typeFromStart } from '../../file-types/allowed-types.js'
import { LONG_SAMPLE_BYTES } from '../../file-types/sample.js'
import { missingPart } from '../../protocol/errors.js'
import { toReadable } from '../../stores/bodies.js'
import { directAccessOf, type DirectAccess } from '../../stores/direct-access.js'
import { storeFault } from '../../stores/store-errors.js'
import type { Store } from '../../stores/store.js'
import type { ObjectWrite } from '../../stores/writing/object-write.js'
import type { WritePlan } from '../../stores/writing/write-plan.js'
import type { PartsFolder } from './folder.js'
import { MIN_COPIED_PART } from './settings.js'
import type { UploadInParts } from './upload-in-parts.js'

/** The first part is held in memory while it is uploaded. */
const MAX_COPIED_PART = 512 * 1024 * 1024

/** In bytes, so that the store reads while we hash. */
const READ_AHEAD = 1024 * 1024

/** Checks the parts as one file and stages them as one object. Aborting the upload discards it. */
export async function joinParts(upload: UploadInParts): Promise<ObjectWrite> {
  const { settings, folder, target, req, view } = upload
  const { storage } = settings.route
  let plan = planUpload(storage, target, req, () => view)
  const access = directAccessOf(settings.store)
  const isCopied = access && !needsEveryByte(upload, plan) && (await upload.checkFirstPart())
  view.signal.throwIfAborted()

  const store = isCopied ? copyingStore(upload, access, () => write.keepAlive()) : undefined
  const write: ObjectWrite = storage.startWrite({ store, readsStore: true })
  view.signal.addEventListener('abort', () => void write.discard(view.signal.reason))
  if (isCopied) plan = planFirstPart(upload, plan)
  const source = readParts(folder, isCopied ? 1 : folder.count)
  try {
    await write.stage(source, () => plan)
    if (isCopied) await plan.onProgress?.(target.size.max)
    return write
  } catch (error) {
    source.destroy()
    await write.discard(error)
    throw error
  }
}

function needsEveryByte({ ticket, folder }: UploadInParts, plan: WritePlan): boolean {
  const hasDigest = plan.contentMd5 !== undefined || Object.keys(plan.object.checksums).length > 0
  const hasHook = (plan.inspect ?? plan.transform) !== undefined
  const canCopy = ticket.partSize >= MIN_COPIED_PART && ticket.partSize <= MAX_COPIED_PART
  return hasDigest || hasHook || !canCopy || folder.count === 1
}

/**
 * The uploader may post the first part again at any moment, and not every service copies on a
 * condition. So its type is judged on the very bytes that are uploaded.
 */
function planFirstPart({ settings, folder, target }: UploadInParts, plan: WritePlan): WritePlan {
  const { typeList } = settings.route.storage
  const { size } = folder.part(1)
  return {
    ...plan,
    size: { min: size, max: size },
    chooseType:
      typeList &&
      (async (sample) => {
        const start = await sample.first(LONG_SAMPLE_BYTES)
        const type = await typeFromStart(typeList, labelsOf(target), start)
        if (type === undefined) throw missingPart(1)
        return type
      }),
  }
}

/** Uploads the body that it is given as the first part, and has the service copy the others. */
function copyingStore(
  { folder, target }: UploadInParts,
  access: DirectAccess,
  onProgress: () => void,
): Pick<Store, 'stage'> {
  const rest = Array.from({ length: folder.count - 1 }, (_, index) => folder.part(index + 2))
  const size = target.size.max
  return {
    async stage(object, first, { signal }) {
      const staged = await access.stageJoined(object, first, rest, { signal, onProgress })
      return {
        commit: (result) => staged.commit({ ...result, size, md5: '' }),
        discard: () => staged.discard(),
      }
    },
  }
}

function readParts(folder: PartsFolder, count: number): Readable {
  let part: Readable | undefined
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      for (let number = 1; number <= count; number++) {
        part = await folder.open(number)
        if (source.destroyed) return void part.destroy()
        yield* part
      }
    } catch (error) {
      throw storeFault(error)
    }
  }
  const source: Readable = toReadable(chunks(), { destroy: () => part?.destroy() }, READ_AHEAD)
  return source
}
