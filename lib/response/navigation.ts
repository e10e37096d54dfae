import type { IncomingHttpHeaders } from 'node:http'
import type { S3Error } from '../protocol/errors.js'

/** The request headers that `isNavigation` reads. */
export const NAVIGATION_HEADERS = 'Sec-Fetch-Dest, Accept'

/** Whether a browser is opening the URL in a tab or a frame. */
export function isNavigation({
  'sec-fetch-dest': destination,
  accept = '',
}: IncomingHttpHeaders): boolean {
  // Browsers send no Sec-Fetch-Dest over plain HTTP. Java's client asks for HTML and GIF by default.
  return destination === undefined
    ? /^text\/html(?!, image\/gif)/.test(accept)
    : /^(?:document|i?frame|embed|object)$/.test(destination)
}

/** What a person sees of a failed read. Its text is fixed, so it tells nothing of the key. */
export function errorPage(error: S3Error): string {
  const [title, advice] = explain(error)
  return `<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>${title}</title>
<h1>${title}</h1>
<p>${advice}</p>
</html>
`
}

function explain({ status, code, message }: S3Error): [title: string, advice: string] {
  if (code === 'ExpiredToken' || message === 'Request has expired') {
    return ['This link has expired', 'Go back to where you found it, or ask for a new one.']
  }
  if (status >= 500 || status === 429) {
    return ['This file cannot be opened just now', 'Please try again later.']
  }
  return [
    'This file is not available',
    'The link may be wrong, the file may be gone, or you may need to log in.',
  ]
}
