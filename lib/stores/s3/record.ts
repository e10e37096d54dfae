import { isRecord } from '../../options.js'
import { CANNED_ACLS, type Acl } from '../../protocol/object/object.js'

/** The one metadata entry that is ours. docs/guides/s3.md describes it, and its format may only grow. */
export const RECORD_NAME = 's3-post'

type Texts = Readonly<Record<string, string>>

/** What a service would not give back. Each member is left out where there is nothing to say. */
export interface ObjectRecord {
  readonly acl?: Acl
  readonly checksums?: Texts
  /** The KMS encryption context. */
  readonly context?: Texts
  /** Exact values by header name, where the header may be changed or dropped. */
  readonly headers?: Texts
  /** Metadata that its own header could not be trusted to carry. */
  readonly metadata?: Texts
  /** The metadata names with a `_`, which Ceph returns as `-`. */
  readonly names?: readonly string[]
  /** There were tags, which some services do not count in their answer to HEAD. */
  readonly tagged?: true
  /** The tags themselves, on a service that has none. */
  readonly tags?: Texts
  /** The storage class, unless it is STANDARD. Garage drops it. */
  readonly storageClass?: string
}

/** JSON that no service will trim, fold or take for an RFC 2047 word. Undefined if it is empty. */
export function writeRecord(record: ObjectRecord): string | undefined {
  const members = Object.entries(record).filter(
    ([, value]: [string, unknown]) =>
      value !== undefined && (typeof value !== 'object' || Object.keys(value ?? {}).length > 0),
  )
  if (members.length === 0) return undefined
  return JSON.stringify(Object.fromEntries(members)).replace(
    /[^ -~]|(?<==)\?|(?<= ) /g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/** Another tool may have written anything here. What makes no sense counts as absent. */
export function readRecord(text: string | undefined): ObjectRecord {
  const { acl, checksums, context, headers, metadata, names, tagged, tags, storageClass } =
    parse(text)
  return {
    acl: CANNED_ACLS.find((canned) => canned === acl),
    checksums: asTexts(checksums),
    context: asTexts(context),
    headers: asTexts(headers),
    metadata: asTexts(metadata),
    names: Array.isArray(names) ? names.filter((name) => typeof name === 'string') : undefined,
    tagged: tagged === true || undefined,
    tags: asTexts(tags),
    storageClass: typeof storageClass === 'string' ? storageClass : undefined,
  }
}

function parse(text: string | undefined): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(text ?? '{}')
    return isRecord(value) ? value : {}
  } catch {
    return {}
  }
}

function asTexts(value: unknown): Texts | undefined {
  const usable = isRecord(value) && Object.values(value).every((item) => typeof item === 'string')
  return usable ? (value as Texts) : undefined
}
