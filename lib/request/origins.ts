import type { IncomingMessage } from 'node:http'
import { rule } from '../options.js'
import { S3Error } from '../protocol/errors.js'
import { fieldOf } from '../protocol/policy/conditions.js'
import type { Match, Range } from '../protocol/policy/policy.js'
import { originOf, type Redirect } from '../protocol/urls.js'
import { ownOrigin } from './address.js'

export type TrustedOrigins = readonly string[] | '*'

export const someOrigins = rule(
  `"*", or a list of origins such as "https://app.example.com", with no path or trailing slash`,
  (value) =>
    value === '*' ||
    (Array.isArray(value) &&
      value.every(
        (origin) => typeof origin === 'string' && /^[a-z][\w+.-]*:\/\/[^/A-Z*]+$/.test(origin),
      )),
)

const HIDDEN_ORIGIN_HINT =
  'The form came with "Origin: null", as it does from a page with "Referrer-Policy: no-referrer", ' +
  "which is helmet's default. Serve the page over HTTPS, or set that policy to same-origin: " +
  "helmet({ referrerPolicy: { policy: 'same-origin' } })."

const PROXY_HINT = 'If it is your own, make your proxy keep the Host header.'

/**
 * A cookie may be all the authority that an unsigned form has, and a browser sends it from any
 * page. Refuses another origin's request, and gives the test for origins that the route trusts.
 */
export function checkOrigin(
  req: IncomingMessage,
  trusted: TrustedOrigins = [],
): (origin: string) => boolean {
  const own = ownOrigin(req)
  const isListed = (origin = ''): boolean => trusted === '*' || trusted.includes(origin)
  const { origin, 'sec-fetch-site': site } = req.headers
  const foreign =
    site === undefined
      ? origin !== undefined && origin !== own
      : site !== 'same-origin' && site !== 'none'
  if (foreign && !isListed(origin)) {
    const hint =
      origin === 'null' && site === undefined
        ? HIDDEN_ORIGIN_HINT
        : `The request came from another origin (${origin ?? 'unnamed'}), which is not in "trustedOrigins". ${PROXY_HINT}`
    throw new S3Error('AccessDenied', { hint })
  }
  return (candidate) => candidate === own || isListed(candidate)
}

/** Keeps an unsigned form from turning the route into an open redirect. */
export function checkUnsignedRedirect(
  { field, origin }: Redirect,
  trusts: (origin: string) => boolean,
  routeConditions: readonly (Match | Range)[],
): void {
  const pinned = routeConditions.some(
    (condition) => fieldOf(condition) === field && originOf(String(condition[2])) === origin,
  )
  if (pinned || trusts(origin)) return
  throw new S3Error('AccessDenied', {
    hint: `An unsigned form may redirect only to its own origin, a trusted one, or one that a route condition names; not to ${origin}.`,
  })
}
