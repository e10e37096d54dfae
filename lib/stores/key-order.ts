/** S3's order: by UTF-8 bytes. JavaScript's `<` differs, as it sorts emoji before U+E000. */
export function compareKeys(one: string, other: string): number {
  const shared = Math.min(one.length, other.length)
  for (let at = 0; at < shared; at++) {
    if (one[at] === other[at]) continue
    return (one.codePointAt(at) ?? 0) - (other.codePointAt(at) ?? 0)
  }
  return one.length - other.length
}
