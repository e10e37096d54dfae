/** The directives that mean the same in a private cache. */
const FOR_BROWSERS =
  /(?<=^|[ ,;])(?:no-store|no-cache|no-transform|must-revalidate|immutable|max-age=\d+)\b/gi

interface Caching {
  /** What the app has set on the response. */
  readonly earlier: string | undefined
  /** The object's, or a link's override of it. */
  readonly own: string
  readonly isSigned: boolean
  /** Whether anyone could have made this request, so that a shared cache may keep the answer. */
  readonly shareable: boolean
  readonly hasExpires: boolean
}

/** The Cache-Control of a read. Undefined leaves the lifetime to Expires. */
export function cacheControlFor(caching: Caching): string | undefined {
  const { earlier = '', own, isSigned, shareable, hasExpires } = caching
  if (/no-store/i.test(earlier)) return earlier
  if (isSigned && own === 'no-store') return own
  const wanted = own || earlier
  let value = shareable ? wanted : ['private', ...(wanted.match(FOR_BROWSERS) ?? [])].join(', ')
  if (!hasExpires && !/no-store|no-cache|max-age/i.test(value)) {
    // A browser would guess a lifetime. `no-cache` would cancel a shared cache's own.
    value = withDirective(value, /s-maxage/i.test(value) ? 'max-age=0' : 'no-cache')
  }
  return value || undefined
}

export function withDirective(value: string | undefined, directive: string): string {
  if (!value) return directive
  return value.includes(directive) ? value : `${value}, ${directive}`
}
