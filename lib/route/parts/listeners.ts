import type { IncomingMessage } from 'node:http'
import { isFault, logError, reportFault, reportRefusal } from '../../response/report.js'
import { toS3Error } from '../../response/to-s3-error.js'
import type { RouteSettings } from '../options.js'

/** The client mends the first two by itself, and the third follows an end that has been told. */
const NO_NEWS = ['InvalidPart', 'SlowDown', 'NoSuchUpload']
const REMEMBERED = 10_000

/** Tells `onError` and `onRefused` of a whole upload, however many of its requests fail. */
export class Listeners {
  readonly #route: RouteSettings
  /** The oldest first. */
  readonly #told = new Set<string>()

  constructor(route: RouteSettings) {
    this.#route = route
  }

  tell(thrown: unknown, req: IncomingMessage, id: string): void {
    const { onRefused } = this.#route
    const error = toS3Error(thrown)
    this.tellFault(error, req)
    if (isFault(error) || NO_NEWS.includes(error.code)) return
    if (onRefused && this.#isNews(`refused ${id}`)) reportRefusal(onRefused, error, req)
  }

  /** A store that is down fails every part alike. */
  tellPartFault(thrown: unknown, req: IncomingMessage, id: string | undefined): void {
    const error = toS3Error(thrown)
    if (isFault(error) && (id === undefined || this.#isNews(`part ${id}`)))
      this.tellFault(error, req)
  }

  tellFault(thrown: unknown, req: IncomingMessage): void {
    reportFault(this.#route.onError ?? logError, toS3Error(thrown), req)
  }

  #isNews(event: string): boolean {
    if (this.#told.has(event)) return false
    const [oldest = ''] = this.#told.add(event)
    if (this.#told.size > REMEMBERED) this.#told.delete(oldest)
    return true
  }
}
