import { isUtf8 } from 'node:buffer'

/** Undefined when the charset is unknown or the bytes are not valid in it: we never guess. */
export function decodeText(bytes: Buffer, charset?: string): string | undefined {
  if (charset === undefined || /^(?:utf-?8|(?:us-)?ascii)$/i.test(charset)) {
    return isUtf8(bytes) ? bytes.toString() : undefined
  }
  try {
    const decoder = new TextDecoder(charset, { fatal: true })
    // Without `stream`, some Node releases read Windows-1252 as Latin-1 and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    return undefined
  }
}

/** Undefined unless the text is base64. It may be wrapped, and its padding may be missing. */
export function decodeBase64(text: string): Buffer | undefined {
  const compact = text.replace(/[\r\n\t]/g, '').trim()
  const valid = /^[A-Za-z\d+/]*={0,2}$/.test(compact) && compact.length % 4 !== 1
  return valid ? Buffer.from(compact, 'base64') : undefined
}

/** Names the usual cause of a damaged base64 value, if the value shows it. */
export function plusHint(text: string): string | undefined {
  return text.includes(' ')
    ? 'The base64 value holds a space: a "+" was probably URL-decoded on its way into the form.'
    : undefined
}

/** An HTTP token, which is what a header's name must be. */
export function isToken(text: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(text)
}
