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

/** The reason of a refusal that names none. */
export function defaultReason(code: string, status: number): Reason {
  return REASONS.get(code) ?? REASONS_BY_STATUS.get(status) ?? 'invalid'
}
