import { GetObjectTaggingCommand, PutObjectTaggingCommand } from '@aws-sdk/client-s3'
import type { ObjectProperties } from '../../protocol/object/object.js'
import { addressOf, withDeadline, type Target } from './service.js'

type Tags = ObjectProperties['tags']

export async function readTags(target: Target, VersionId: string | undefined): Promise<Tags> {
  const command = new GetObjectTaggingCommand({ ...addressOf(target), VersionId })
  const { TagSet = [] } = await withDeadline((call) => target.client.send(command, call))
  return Object.fromEntries(TagSet.map(({ Key = '', Value = '' }) => [Key, Value]))
}

export async function writeTags(
  target: Target,
  VersionId: string | undefined,
  tags: Tags,
): Promise<void> {
  const Tagging = { TagSet: Object.entries(tags).map(([Key, Value]) => ({ Key, Value })) }
  const command = new PutObjectTaggingCommand({ ...addressOf(target), VersionId, Tagging })
  await withDeadline((call) => target.client.send(command, call))
}
