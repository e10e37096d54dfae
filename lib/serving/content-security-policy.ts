const SOURCES =
  "default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; media-src 'self'; font-src data:"

/** Uploaded HTML or SVG gets an origin of its own, runs no script and loads nothing from elsewhere. */
const SANDBOX = `sandbox; ${SOURCES}`
/** A browser's player fetches the file again, which an origin of its own may not. Still no script. */
const MEDIA_SANDBOX = `sandbox allow-same-origin; ${SOURCES}`

/** One type only, since a browser takes the last of a list. It reads any `+xml` as a document. */
const MEDIA_TYPE = /^(?:(?:audio|video)\/[\w.-]+|application\/ogg) *(?:;[^/]*)?$/i

export function contentSecurityPolicy(contentType: string): string {
  return MEDIA_TYPE.test(contentType) ? MEDIA_SANDBOX : SANDBOX
}
