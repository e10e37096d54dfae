/** Members that only an API client's errors have: axios, Stripe, the AWS SDK and Twilio. */
const CLIENT_MEMBERS = ['isAxiosError', 'rawType', '$metadata', 'moreInfo']
/** A server's answer has one of these. Headers that an app wants sent, such as Retry-After, do not. */
const ANSWER_HEADERS = ['date', 'content-type', 'content-length']

type Members = Record<string, unknown>

/** Whether an error's status is the answer to an HTTP call that the app made, not the app's own. */
export function isForeignError(error: Members): boolean {
  // http-errors and NestJS: the app chose the status, whatever else the error holds.
  if (typeof error.expose === 'boolean' || typeof error.getStatus === 'function') return false
  return (
    CLIENT_MEMBERS.some((name) => name in error) ||
    'headers' in Object(error.response) ||
    hasAnswerHeaders(Object(error.headers) as Members)
  )
}

function hasAnswerHeaders(headers: Members): boolean {
  const { has } = headers
  return ANSWER_HEADERS.some((name) =>
    typeof has === 'function' ? has.call(headers, name) === true : name in headers,
  )
}
