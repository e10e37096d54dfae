import type { IncomingHttpHeaders } from 'node:http'
import { isNavigation } from '../response/navigation.js'

/** XML names its own encoding, and is UTF-8 when it does not. */
const TEXT_TYPE =
  /^(?:text\/(?!xml)[\w.-]+|application\/(?:javascript|(?:[\w.-]+\+)?json)) *(?:;|$)/i

/** Whether a browser would have to guess the encoding of this type. */
export function lacksCharset(contentType: string): boolean {
  return TEXT_TYPE.test(contentType) && !/charset=/i.test(contentType)
}

/** Whether a browser is about to show text whose type names no charset. */
export function needsCharset(contentType: string, headers: IncomingHttpHeaders): boolean {
  return lacksCharset(contentType) && isNavigation(headers)
}

/** Goes by the text's first bytes. A browser guesses well at the older encodings. */
export function looksLikeUtf8(contentType: string, start: Uint8Array): boolean {
  try {
    // With `stream`, the last character may be incomplete.
    const text = new TextDecoder('utf-8', { fatal: true }).decode(start, { stream: true })
    return !/^text\/html/i.test(contentType) || !/<meta[^>]+charset/i.test(text.slice(0, 1024))
  } catch {
    return false
  }
}
