// These name only what Node's types have too, so a project needs no DOM types to compile.

/** A signed form, from `createForm` or from an AWS SDK. */
export interface Form {
  url: string
  fields: Readonly<Record<string, string>>
}

export interface UploadOptions {
  /** Any JSON, for the route's `authorizeUpload`. */
  input?: unknown
  /** In bytes of the file. It starts again after a retry, and is not called for an empty file. */
  onProgress?: (progress: { loaded: number; total: number }) => void
  signal?: AbortSignal
  /** Sent to a route, and with a form only to the page's own origin. */
  headers?: Readonly<Record<string, string>> | Headers
  /** `'include'` sends cookies to a route on another origin. */
  credentials?: 'same-origin' | 'include'
}

/** What a route says of the stored file. */
export interface UploadResult<Result = unknown> {
  key: string
  size: number
  etag: string
  contentType: string
  /** Opens the file. Save `key`, as this may expire. */
  url: string
  /** When `url` stops working, if it does. */
  expiresAt?: string
  /** What the route's `afterUpload` returned. */
  result: Result
}

/** S3's own answer says less, and CORS may hide its headers. */
export type FormResult = Pick<UploadResult, 'key' | 'size'> & Partial<UploadResult>

export type Elements = Readonly<Record<string, string | undefined>>
