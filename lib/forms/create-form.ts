import { randomUUID } from 'node:crypto'
import {
  aFunction,
  aList,
  anObject,
  aText,
  checkOptions,
  oneOf,
  required,
  rule,
  wholeNumber,
  type Rules,
} from '../options.js'
import { FILENAME_VARIABLE, NONCE_FIELD, SESSION_FIELD } from '../protocol/fields.js'
import { aBucketName } from '../protocol/object/names.js'
import { readOwnConditions, type Condition } from '../protocol/policy/policy.js'
import {
  DEFAULT_REGION,
  formatScope,
  formatTimestamp,
  signPolicy,
  signSession,
  someCredentials,
  V4_ALGORITHM,
  type Credentials,
  type Scope,
  type SignatureVersion,
} from '../protocol/signing/signature.js'
import { checkGivenFields, validateForm } from './validate-form.js'

/** A signed form, in the shape that the AWS SDK's `createPresignedPost` gives. */
export interface Form {
  url: string
  fields: Record<string, string>
}

export interface CreateFormOptions {
  /** Where the form is posted. It is not signed. */
  url: string
  bucket: string
  credentials: Credentials
  /** May end in `${filename}`. */
  key: string
  /** Each gets its own condition. A value may end in `${filename}`, or in `filename="${filename}"`. */
  fields?: Readonly<Record<string, string>>
  conditions?: readonly Condition[]
  /** In seconds. Default 600. */
  expiresIn?: number
  /** For version 4. Default `'us-east-1'`. */
  region?: string
  /** Default `'v4'`. */
  signatureVersion?: SignatureVersion
  /** Ties the form to this session id, which it does not reveal. */
  session?: string
  now?: () => Date
}

const rules: Rules<CreateFormOptions> = {
  url: required(aText),
  bucket: required(aBucketName),
  credentials: required(someCredentials),
  key: required(aText),
  fields: anObject,
  conditions: aList,
  expiresIn: wholeNumber(1, 2 ** 32),
  region: rule('a region name', (value) => typeof value === 'string' && /^[\w.-]+$/.test(value)),
  signatureVersion: oneOf('v2', 'v4'),
  session: aText,
  now: aFunction,
}

/** Signs a form. It is good at every `s3Post` with the same bucket and credentials, and on S3. */
export function createForm(options: CreateFormOptions): Form {
  checkOptions('createForm', options, rules)
  checkGivenFields('createForm', options.fields ?? {})
  const conditions = readOwnConditions('createForm', options.conditions ?? [])
  const form = signForm({ ...options, conditions })
  validateForm(form.fields, conditions)
  return form
}

/** `createForm`, for options that are known to be good. */
export function signForm(options: CreateFormOptions): Form {
  const {
    url,
    bucket,
    credentials,
    key,
    session,
    conditions = [],
    expiresIn = 600,
    region = DEFAULT_REGION,
  } = options
  const { accessKeyId, secretAccessKey, sessionToken } = credentials
  const now = options.now?.() ?? new Date()
  const timestamp = formatTimestamp(now)
  const scope: Scope | undefined =
    options.signatureVersion === 'v2' ? undefined : { date: timestamp.slice(0, 8), region }

  const covered: Record<string, string> = {
    bucket,
    key,
    ...options.fields,
    [NONCE_FIELD]: randomUUID().replaceAll('-', ''),
    ...(session !== undefined && { [SESSION_FIELD]: signSession(session, secretAccessKey) }),
    ...(sessionToken !== undefined && { 'X-Amz-Security-Token': sessionToken }),
    ...(scope && {
      'X-Amz-Algorithm': V4_ALGORITHM,
      'X-Amz-Credential': `${accessKeyId}/${formatScope(scope)}`,
      'X-Amz-Date': timestamp,
    }),
  }
  const document = {
    expiration: new Date(now.getTime() + expiresIn * 1000).toISOString(),
    conditions: [...Object.entries(covered).map(conditionFor), ...conditions],
  }
  const policy = Buffer.from(JSON.stringify(document)).toString('base64')
  const signature = signPolicy(policy, secretAccessKey, scope)
  const fields = {
    ...covered,
    Policy: policy,
    ...(scope
      ? { 'X-Amz-Signature': signature }
      : { AWSAccessKeyId: accessKeyId, Signature: signature }),
  }
  return { url, fields }
}

function conditionFor([name, value]: [string, string]): Condition {
  const at = value.indexOf(FILENAME_VARIABLE)
  if (at === -1) return { [name]: value }
  const [before, after] = [value.slice(0, at), value.slice(at + FILENAME_VARIABLE.length)]
  // A closing quote promises nothing that the client could leave out.
  const isQuotedName =
    name.toLowerCase() === 'content-disposition' &&
    /filename="[^"]*$/i.test(before) &&
    after === '"'
  if (after === '' || isQuotedName) return ['starts-with', `$${name}`, before]
  throw new TypeError(
    `createForm: text follows \${filename} in "${name}", and no condition could hold a client to it`,
  )
}
