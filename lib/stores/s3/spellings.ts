// To S3 a key is only a string. Some services read it as a path, so that several spellings
// reach one object. Only the plain spelling is passed on to them.

import { randomUUID } from 'node:crypto'
import { GetObjectCommand, type ListObjectsV2Command } from '@aws-sdk/client-s3'
import { isRecord } from '../../options.js'
import { DOT_SEGMENT } from '../../protocol/object/names.js'
import { onResponse } from './command-hooks.js'
import { withDeadline } from './deadlines.js'
import { isMissingKey, readFailure, serviceFault } from './service-errors.js'
import { addressOf, type Product, type Service, type Target } from './service.js'

const MERGED: Record<Product, RegExp[]> = {
  Garage: [/^\//],
  // The ending is its own name for a key that ends in a slash.
  MinIO: [/^\/|\/\/|__XLDIR__$/, DOT_SEGMENT],
  SeaweedFS: [/^\/|\/\/|\\|\/$/, DOT_SEGMENT],
  other: [],
}

export function hasDotSegment(key: string): boolean {
  return DOT_SEGMENT.test(key)
}

/** Whether the service would take this key for another. An ordinary key costs no call. */
export async function isMerged(target: Target): Promise<boolean> {
  const merges = (patterns: RegExp[]): boolean => patterns.some((each) => each.test(target.key))
  return Object.values(MERGED).some(merges) && merges(MERGED[await identify(target)])
}

/** One string for all the spellings that any service is known, or likely, to take for one key. */
export function foldKey(key: string): string {
  return key.normalize('NFKC').toLowerCase().split(/[/\\]/).filter(Boolean).join('/')
}

/** Asks once, for a key that cannot exist. A proxy may hide the Server header, but not the answer. */
export async function identify(target: Target): Promise<Product> {
  const { service } = target
  if (service.product) return service.product
  const folder = `.s3-post-${randomUUID()}`
  const command = new GetObjectCommand({ ...addressOf(target), Key: `/${folder}//x` })
  readServerHeader(service, command)
  const error = await withDeadline((call) => service.client.send(command, call)).then(
    ({ Body }) => Body?.transformToByteArray(),
    (failure: unknown) => failure,
  )
  const { Key, Region, RequestId } = isRecord(error) ? error : {}
  if (Key === `${folder}/x`) service.product ??= 'MinIO'
  if (Key === `${folder}//x`) service.product ??= 'SeaweedFS'
  if (Region && !Key && !RequestId) service.product ??= 'Garage'
  if (isMissingKey(error) || readFailure(error).name === 'AccessDenied') service.product ??= 'other'
  const { status = 500 } = readFailure(error)
  if (!service.product && status >= 500) throw serviceFault(error, target)
  return service.product ?? 'other'
}

export function readServerHeader(
  service: Service,
  command: GetObjectCommand | ListObjectsV2Command,
): void {
  onResponse(command, ({ headers }) => {
    const named = (['MinIO', 'SeaweedFS'] as const).find((name) => headers.server?.startsWith(name))
    service.product = named ?? service.product
  })
}
