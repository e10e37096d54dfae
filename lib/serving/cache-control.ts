/** The directives that mean the same in a private cache. */
const FOR_BROWSERS =
  /(?<=^|[ ,;])(?:no-store|no-cache|no-transform|must-revalidate|immutable|max-age=\d+)\b/gi

interface Caching {
  /** What the link, the object or else the app asks for. */
  readonly wanted: string | undefined
  /** Whether anyone could have made this request, so that a shared cache may keep the answer. */
  readonly shareable: boolean
  readonly hasExpires: boolean
}

/** The Cache-Control of a read. Undefined leaves the lifetime to Expires. */
export function cacheControlFor({
  wanted = '',
  shareable,
  hasExpires,
}: Caching): string | undefined {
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
