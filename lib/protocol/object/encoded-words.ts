import { decodeText } from '../text.js'

const WORD = /=\?([\w-]+)\?([bq])\?([^?\s]*)\?=/gi
const ONLY_WORDS = new RegExp(`^${WORD.source}(?:\\s+${WORD.source})*$`, 'i')

/** Whether a header can carry the text unchanged: printable ASCII with no space at either end. */
export function isHeaderSafe(text: string): boolean {
  return /^[ -~]*$/.test(text) && text === text.trim()
}

/** Text as one RFC 2047 word, the way S3 returns metadata: Q, or B when it has control bytes. */
export function encodeWord(text: string): string {
  const bytes = Buffer.from(text)
  if (/\p{Cc}/u.test(text)) return `=?UTF-8?B?${bytes.toString('base64')}?=`
  const escaped = bytes
    .toString('latin1')
    .replace(/[^!-~]|[=?_]/g, (byte) =>
      byte === ' ' ? '_' : `=${byte.charCodeAt(0).toString(16).toUpperCase()}`,
    )
  return `=?UTF-8?Q?${escaped}?=`
}

/** Decodes text made of RFC 2047 words alone. Any other text comes back as it is. */
export function decodeWords(text: string): string {
  if (!ONLY_WORDS.test(text)) return text
  const words = [...text.matchAll(WORD)]
  const bytes = words.map(([, , encoding = '', payload = '']) =>
    encoding.toLowerCase() === 'b'
      ? Buffer.from(payload, 'base64')
      : unescapeBytes(payload.replaceAll('_', ' '), '='),
  )
  return decodeText(Buffer.concat(bytes), words[0]?.[1]) ?? text
}

/** The bytes of Latin-1 text in which `marker` and two hex digits stand for one byte. */
export function unescapeBytes(text: string, marker: '=' | '%'): Buffer {
  const escapes = marker === '=' ? /=([\da-f]{2})/gi : /%([\da-f]{2})/gi
  return Buffer.from(
    text.replace(escapes, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    'latin1',
  )
}
