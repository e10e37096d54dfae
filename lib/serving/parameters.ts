import type { IncomingHttpHeaders } from 'node:http'
import { readCustomerKey } from '../protocol/object/encryption-fields.js'
import { HEADER_PROPERTIES, type ObjectProperties } from '../protocol/object/object.js'

/** What a GET or HEAD asks for, besides its range and conditions. */
export interface ReadParameters {
  readonly customerKey: string | undefined
  readonly wantsChecksum: boolean
  readonly versionId?: string
  /** From the `response-*` parameters. */
  readonly overrides?: Partial<ObjectProperties>
  readonly language?: string
}

const OVERRIDABLE = HEADER_PROPERTIES.filter(([, name]) => !name.startsWith('x-amz-'))

/** A query counts only if it is signed. A presigner may move `x-amz-*` headers into it. */
export function readParameters(
  headers: IncomingHttpHeaders,
  signedQuery: URLSearchParams | undefined,
): ReadParameters {
  const get = (name: string): string | undefined =>
    signedQuery?.get(name) ?? headers[name]?.toString()
  const common = {
    customerKey: readCustomerKey(get),
    wantsChecksum: get('x-amz-checksum-mode') === 'ENABLED',
  }
  if (!signedQuery) return common

  const overrides: Partial<Record<(typeof OVERRIDABLE)[number][0], string>> = {}
  for (const [property, name] of OVERRIDABLE) {
    const value = signedQuery.get(`response-${name}`)
    if (value) overrides[property] = value
  }
  return {
    ...common,
    overrides,
    language: signedQuery.get('response-content-language') ?? undefined,
    versionId: signedQuery.get('versionId') ?? undefined,
  }
}
