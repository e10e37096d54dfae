/** Each code's status and usual message, spelled as Amazon S3 spells them. */
const KNOWN_ERRORS = {
  AccessDenied: [403, 'Access Denied'],
  AuthorizationHeaderMalformed: [400, 'The authorization header is malformed.'],
  AuthorizationQueryParametersError: [400, 'The query parameters of the signature are not valid.'],
  BadDigest: [400, 'The Content-MD5 you specified did not match what we received.'],
  BadRequest: [400, 'Bad Request'],
  EntityTooLarge: [400, 'Your proposed upload exceeds the maximum allowed size'],
  EntityTooSmall: [400, 'Your proposed upload is smaller than the minimum allowed size'],
  ExpiredToken: [400, 'The provided token has expired.'],
  IncompleteBody: [400, 'The request body terminated unexpectedly'],
  InternalError: [500, 'We encountered an internal error. Please try again.'],
  InvalidAccessKeyId: [403, 'The AWS Access Key Id you provided does not exist in our records.'],
  InvalidArgument: [400, 'Invalid Argument'],
  InvalidBucketName: [400, 'The specified bucket is not valid.'],
  InvalidDigest: [400, 'The Content-MD5 you specified was invalid.'],
  InvalidEncryptionAlgorithmError: [
    400,
    'The Encryption request you specified is not valid. Supported value: AES256.',
  ],
  InvalidPart: [400, 'One or more of the specified parts could not be found.'],
  InvalidPolicyDocument: [400, 'Invalid Policy: Invalid JSON.'],
  InvalidRange: [416, 'The requested range is not satisfiable'],
  InvalidRedirectLocation: [
    400,
    "The website redirect location must have a prefix of 'http://' or 'https://' or '/'.",
  ],
  InvalidRequest: [400, 'Invalid Request'],
  InvalidStorageClass: [400, 'The storage class you specified is not valid'],
  InvalidTag: [400, 'The TagKey you have provided is invalid'],
  InvalidToken: [400, 'The provided token is malformed or otherwise invalid.'],
  InvalidURI: [400, "Couldn't parse the specified URI."],
  KeyConflict: [409, 'The key cannot be stored beside an existing key.'],
  KeyTooLongError: [400, 'Your key is too long'],
  MalformedPOSTRequest: [
    400,
    'The body of your POST request is not well-formed multipart/form-data.',
  ],
  MalformedXML: [
    400,
    'The XML you provided was not well-formed or did not validate against our published schema',
  ],
  MaxMessageLengthExceeded: [400, 'Your request was too big.'],
  MaxPostPreDataLengthExceeded: [
    400,
    'Your POST request fields preceeding the upload file was too large.',
  ],
  MetadataTooLarge: [400, 'Your metadata headers exceed the maximum allowed metadata size'],
  MethodNotAllowed: [405, 'The specified method is not allowed against this resource.'],
  NoSuchBucket: [404, 'The specified bucket does not exist'],
  NoSuchKey: [404, 'The specified key does not exist.'],
  NoSuchUpload: [404, 'The specified upload does not exist.'],
  NoSuchVersion: [404, 'The specified version does not exist.'],
  PreconditionFailed: [412, 'At least one of the pre-conditions you specified did not hold'],
  RequestTimeout: [
    400,
    'Your socket connection to the server was not read from or written to within the timeout period. Idle connections will be closed.',
  ],
  RequestTimeTooSkewed: [
    403,
    'The difference between the request time and the current time is too large.',
  ],
  ServiceUnavailable: [503, 'Service is unable to handle request.'],
  SignatureDoesNotMatch: [
    403,
    'The request signature we calculated does not match the signature you provided. Check your key and signing method.',
  ],
  SlowDown: [503, 'Please reduce your request rate.'],
} as const

type KnownCode = keyof typeof KNOWN_ERRORS

/** Why an upload was refused. Later releases may add reasons, and an app may give its own. */
export type Reason =
  | 'expired'
  | 'too-large'
  | 'too-small'
  | 'wrong-type'
  | 'bad-signature'
  | 'denied'
  | 'conflict'
  | 'incomplete'
  | 'invalid'
  | (string & {})

const REASONS = new Map<string, Reason>([
  ['EntityTooLarge', 'too-large'],
  ['EntityTooSmall', 'too-small'],
  ['ExpiredToken', 'expired'],
  ['IncompleteBody', 'incomplete'],
  ['InvalidAccessKeyId', 'bad-signature'],
  ['InvalidToken', 'bad-signature'],
  ['RequestTimeout', 'incomplete'],
  ['SignatureDoesNotMatch', 'bad-signature'],
])

/** For the codes that say too little, and for an app's own. */
const REASONS_BY_STATUS = new Map<number, Reason>([
  [401, 'denied'],
  [402, 'denied'],
  [403, 'denied'],
  [409, 'conflict'],
  [413, 'too-large'],
  [415, 'wrong-type'],
  [429, 'denied'],
])

function defaultReason(code: string, status: number): Reason {
  return REASONS.get(code) ?? REASONS_BY_STATUS.get(status) ?? 'invalid'
}

interface S3ErrorOptions {
  /** For a person: the client shows it. Defaults to S3's message for the code. */
  message?: string
  /** The cause in plain words, for the client. Never put a secret here. */
  hint?: string
  /** Why the upload was refused, for programs. The default follows from the code. */
  reason?: Reason
  /** Further elements of the error document, by name. */
  details?: Readonly<Record<string, string | number>>
  /** Defaults to S3's status for the code, and to 400 for a code of your own. */
  status?: number
  /** Goes to `onError` when the status is 5xx; the client never sees it. */
  cause?: unknown
}

const BRAND = Symbol.for('express-s3-post.S3Error')
/** Holds the message that S3 or this package would give. Any other is the app's. */
const STOCK_MESSAGE = Symbol.for('express-s3-post.stockMessage')

/** A refusal that the client may see, as an S3 error document. */
export class S3Error extends Error {
  override readonly name = 'S3Error'
  readonly code: string
  readonly status: number
  /** Why an upload was refused. A 5xx has none. */
  readonly reason: Reason | undefined
  readonly hint: string | undefined
  readonly details: Readonly<Record<string, string | number>>

  constructor(code: KnownCode | (string & {}), options: S3ErrorOptions = {}) {
    const [status, message] = Object.hasOwn(KNOWN_ERRORS, code)
      ? KNOWN_ERRORS[code as KnownCode]
      : [400, code]
    super(options.message ?? message, 'cause' in options ? { cause: options.cause } : undefined)
    this.code = code
    this.status = options.status ?? status
    this.hint = options.hint
    this.details = options.details ?? {}
    const reason = this.details.Reason ?? options.reason ?? defaultReason(code, this.status)
    this.reason = this.status < 500 ? String(reason) : undefined
    if (!Number.isInteger(this.status) || this.status < 400 || this.status > 599) {
      throw new TypeError('S3Error: "status" must be from 400 to 599')
    }
    if (!Object.keys(this.details).every((name) => /^[A-Za-z][\w.-]*$/.test(name))) {
      throw new TypeError('S3Error: the names in "details" must be XML element names')
    }
    Object.defineProperty(this, BRAND, { value: true })
    Object.defineProperty(this, STOCK_MESSAGE, { value: message, writable: true })
  }

  /** Holds across the ESM and CommonJS builds, which an app may load side by side. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== S3Error) return Function.prototype[Symbol.hasInstance].call(this, value)
    return typeof value === 'object' && value !== null && BRAND in value
  }
}

/** An error with a message of S3's or of this package, which the client keeps from people. */
export function stockError(code: S3Error['code'], options: S3ErrorOptions): S3Error {
  const error = new S3Error(code, options)
  return Object.assign(error, { [STOCK_MESSAGE]: error.message })
}

export function hasAppMessage(error: S3Error): boolean {
  return error.message !== '' && error.message !== Reflect.get(error, STOCK_MESSAGE)
}

/** S3's InvalidArgument document. Leave `value` out when it may be a secret. */
export function invalidArgument(
  name: string,
  value: string | undefined,
  message: string,
  hint?: string,
): S3Error {
  const details = { ArgumentName: name, ...(value !== undefined && { ArgumentValue: value }) }
  return stockError('InvalidArgument', { message, hint, details })
}

export function tooLarge(size: number, max: number): S3Error {
  const details = { ProposedSize: size, MaxSizeAllowed: max }
  return new S3Error('EntityTooLarge', { hint: `The limit is ${max} bytes.`, details })
}

export function missingField(name: string): S3Error {
  return invalidArgument(
    name,
    '',
    `Bucket POST must contain a field named '${name}'.  If it is specified, please check the order of the fields.`,
    `No "${name}" field came before the file. Fields after the file are ignored, so send the file last.`,
  )
}

export function malformedForm(hint: string): S3Error {
  return new S3Error('MalformedPOSTRequest', { hint })
}

export function notOneFile(count: number, hint: string): S3Error {
  const message = 'POST requires exactly one file upload per request.'
  return invalidArgument('file', String(count), message, hint)
}

export function clientGone(): S3Error {
  return new S3Error('IncompleteBody', {
    hint: 'The connection closed before the upload was done.',
  })
}

export function missingPart(number: number): S3Error {
  const hint = `Part ${number} is missing, or has another size.`
  return new S3Error('InvalidPart', { reason: 'incomplete', hint, details: { PartNumber: number } })
}

export function keyExists(): S3Error {
  return new S3Error('PreconditionFailed', {
    reason: 'conflict',
    hint: 'An object with this key exists, and this route does not overwrite.',
    details: { Condition: 'If-None-Match' },
  })
}

/** Makes anything thrown safe for `next`, which reads `undefined` and `'route'` as "carry on". */
export function toError(thrown: unknown): Error {
  if (typeof thrown === 'object' && thrown !== null) return thrown as Error
  return new Error('A value that is not an Error was thrown', { cause: thrown })
}
