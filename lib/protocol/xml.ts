const ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '\r': '&#13;' }

/** Quotes stay literal, as S3 leaves them. A character that XML cannot hold becomes U+FFFD. */
export function escapeText(text: string): string {
  return text.replace(/[&<>]|[^\t\n -\ufffd]/g, (character) => ESCAPES[character] ?? '\ufffd')
}

/** A flat document in S3's style: a declaration, a line break, and a root with no namespace. */
export function xmlDocument(root: string, elements: Record<string, string>): string {
  const children = Object.entries(elements).map(
    ([name, text]) => `<${name}>${escapeText(text)}</${name}>`,
  )
  return `<?xml version="1.0" encoding="UTF-8"?>\n<${root}>${children.join('')}</${root}>`
}
