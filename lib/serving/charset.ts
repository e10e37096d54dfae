import type { IncomingHttpHeaders } from 'node:http'

/** XML names its own encoding, and is UTF-8 when it does not. */
const TEXT_TYPE =
  /^(?:text\/(?!xml)[\w.-]+|application\/(?:javascript|(?:[\w.-]+\+)?json)) *(?:;|$)/i

/** The request headers that `isNavigation` reads. */
export const NAVIGATION_HEADERS = 'Sec-Fetch-Dest, Accept'

/** Whether a browser would have to guess the encoding of this type. */
export function lacksCharset(contentType: string): boolean {
  return TEXT_TYPE.test(contentType) && !/charset=/i.test(contentType)
}

/** Whether a browser is about to show text whose type names no charset. */
export function needsCharset(contentType: string, headers: IncomingHttpHeaders): boolean {
  return lacksCharset(contentType) && isNavigation(headers)
}

/** Whether a browser is opening the object in a tab or a frame. */
function isNavigation({
  'sec-fetch-dest': destination,
  accept = '',
}: IncomingHttpHeaders): boolean {
  // Browsers send no Sec-Fetch-Dest over plain HTTP. Java's client asks for HTML and GIF by default.
  return destination === undefined
    ? /^text\/html(?!, image\/gif)/.test(accept)
    : /^(?:document|i?frame|embed|object)$/.test(destination)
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
