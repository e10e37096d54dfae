import { GetObjectTaggingCommand, PutObjectTaggingCommand } from '@aws-sdk/client-s3'
import type { GetObjectTaggingOutput, HeadObjectOutput } from '@aws-sdk/client-s3'
import type { ObjectInfo } from '../../protocol/object/object.js'
import { DEADLINE, withDeadline } from './deadlines.js'
import type { ObjectRecord } from './record.js'
import {
  isMissingKey,
  isNotImplemented,
  mayHideMissingKey,
  serviceFault,
} from './service-errors.js'
import { addressOf, isDirectoryBucket, type Target } from './service.js'

type Tags = ObjectInfo['tags']

/** Asks once, since Garage accepts tags and drops them. Undefined if the answer tells nothing. */
export async function serviceHasTags(
  target: Target,
  signal?: AbortSignal,
): Promise<boolean | undefined> {
  if (isDirectoryBucket(target)) return false
  return (target.service.hasTags ??= await sendGetTags(target, undefined, signal).then(
    () => true,
    (error: unknown) => {
      if (isNotImplemented(error)) return false
      return isMissingKey(error) || mayHideMissingKey(error) || undefined
    },
  ))
}

export async function readTags(
  target: Target,
  { TagCount, VersionId }: HeadObjectOutput,
  record: ObjectRecord,
): Promise<Tags> {
  if (!TagCount && record.tags) return record.tags
  if (!(TagCount ?? record.tagged)) return {}
  try {
    // Naming the version takes a further permission, so only do it if the object was replaced.
    let output = await sendGetTags(target, undefined)
    if (VersionId && output.VersionId && output.VersionId !== VersionId) {
      output = await sendGetTags(target, VersionId)
    }
    return Object.fromEntries((output.TagSet ?? []).map(({ Key = '', Value = '' }) => [Key, Value]))
  } catch (error) {
    if (isNotImplemented(error)) return {}
    // A 403 here must not pass for a missing key.
    throw isMissingKey(error) ? error : serviceFault(error, target)
  }
}

export async function writeTags(
  target: Target,
  VersionId: string | undefined,
  tags: Tags,
): Promise<void> {
  const Tagging = { TagSet: Object.entries(tags).map(([Key, Value]) => ({ Key, Value })) }
  const command = new PutObjectTaggingCommand({ ...addressOf(target), VersionId, Tagging })
  await withDeadline((call) => target.service.client.send(command, call))
}

function sendGetTags(
  target: Target,
  VersionId: string | undefined,
  signal?: AbortSignal,
): Promise<GetObjectTaggingOutput> {
  const command = new GetObjectTaggingCommand({ ...addressOf(target), VersionId })
  return withDeadline((call) => target.service.client.send(command, call), DEADLINE, signal)
}
