import {
  aFunction,
  aText,
  checkOptions,
  required,
  rule,
  wholeNumber,
  type Rules,
} from '../options.js'
import { formatDisposition } from '../protocol/object/content-disposition.js'
import { aBucketName, isKey } from '../protocol/object/names.js'
import {
  canonicalQuery,
  LINK_ALGORITHM,
  MAX_LINK_SECONDS,
  SIGNATURE_PARAMETER,
  signLink,
} from '../protocol/signing/request-signature.js'
import {
  DEFAULT_REGION,
  formatScope,
  formatTimestamp,
  someCredentials,
  type Credentials,
} from '../protocol/signing/signature.js'
import { objectUrl } from '../protocol/urls.js'

export interface CreateLinkOptions {
  /** Where `serveObjects` is mounted, as a path or a whole URL. It is not signed. */
  url: string
  bucket: string
  key: string
  credentials: Credentials
  /** In seconds, up to seven days. Default 600. */
  expiresIn?: number
  /** Makes a browser save the file, under this name. */
  download?: string
  now?: () => Date
}

const rules: Rules<CreateLinkOptions> = {
  url: required(
    rule(
      'a path or a URL, with no query or fragment',
      (value) => typeof value === 'string' && /^[^?#]+$/.test(value),
    ),
  ),
  bucket: required(aBucketName),
  key: required(rule('a valid key', isKey)),
  credentials: required(someCredentials),
  expiresIn: wholeNumber(1, MAX_LINK_SECONDS),
  download: aText,
  now: aFunction,
}

/** Signs a link that opens one object for a while, at any `serveObjects` with these credentials. */
export function createLink(options: CreateLinkOptions): string {
  checkOptions('createLink', options, rules)
  const { url, bucket, key, download, expiresIn = 600 } = options
  const { accessKeyId, secretAccessKey: secret, sessionToken } = options.credentials
  const timestamp = formatTimestamp(options.now?.() ?? new Date())
  const scope = { date: timestamp.slice(0, 8), region: DEFAULT_REGION }
  const query = Object.entries({
    'X-Amz-Algorithm': LINK_ALGORITHM,
    'X-Amz-Credential': `${accessKeyId}/${formatScope(scope)}`,
    'X-Amz-Date': timestamp,
    'X-Amz-Expires': String(expiresIn),
    ...(sessionToken !== undefined && { 'X-Amz-Security-Token': sessionToken }),
    ...(download !== undefined && {
      'response-content-disposition': formatDisposition('attachment', download),
    }),
  })
  const signature = signLink(bucket, key, query, { secret, scope, timestamp })
  return `${objectUrl(url, key)}?${canonicalQuery(query)}&${SIGNATURE_PARAMETER}=${signature}`
}
