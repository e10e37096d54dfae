// These name only what Node's types have too, so a project needs no DOM types to compile.
import type { UploadError } from './upload-error.js'

/** React Native's file. It cannot be sliced, so it goes as one request. */
export interface NativeFile {
  uri: string
  name: string
  type: string
  size?: number
}

/** A signed form, from `createForm` or from an AWS SDK. */
export interface Form {
  url: string
  fields: Readonly<Record<string, string>>
}

export type FormSource = Form | (() => Form | Promise<Form>)

export interface UploadOptions {
  /** Any JSON, for the route's `authorizeUpload`. */
  input?: unknown
  /** In bytes of the file. It goes back after a retry, and is not called for an empty file. */
  onProgress?: (progress: { loaded: number; total: number }) => void
  signal?: AbortSignal
  /** Sent to a route, and with a form only to the page's own origin. */
  headers?: Readonly<Record<string, string>> | Headers
  /** `'include'` sends cookies to a route on another origin. */
  credentials?: 'same-origin' | 'include'
  /** How long an outage may last, in milliseconds. Default 60,000. With 0 nothing is retried. */
  retryFor?: number
  /** Called before each wait, whose `delay` is in milliseconds. */
  onRetry?: (retry: { error: UploadError; delay: number }) => void
  /** Remembers an unfinished upload in parts, so that the same file goes on after a reload. */
  resume?: ResumeOptions
}

interface ResumeOptions {
  /** Keeps apart the people who share a browser. */
  user: string | number
  /** Default `localStorage`. */
  storage?: {
    getItem(key: string): string | null | undefined
    setItem(key: string, value: string): unknown
    removeItem(key: string): unknown
  }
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

/** A route's grant for an upload in parts. */
export interface Ticket {
  ticket: string
  partSize: number
  /** Whether the parts go to the bucket. */
  direct: boolean
  expiresAt: string
  /** The route's address, as the server sees it. */
  url: string
}
