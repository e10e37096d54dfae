import type { ServerResponse } from 'node:http'
import { headersSent } from '../runtime/headers-sent.js'
import { hookResponse, type ResponseObserver } from '../runtime/response-hooks.js'

/** A registered symbol, so that the ESM and CommonJS builds find each other's state. */
const STATE = Symbol.for('express-s3-post.response')

type WatchedResponse = ServerResponse & { [STATE]?: ResponseState }

/** What the app has done with a response, which `headersSent` and `writableEnded` show too late. */
class ResponseState implements ResponseObserver {
  begun = false
  passedToRouter = false
  #beginListener: (() => void) | undefined
  readonly #endListeners: (() => void)[] = []
  #holds = 0
  #ended = false
  #waiting: Promise<void> | undefined
  #wake: (() => void) | undefined

  constructor(res: ServerResponse) {
    const end = (): void => this.#end()
    // A response with no real connection may never close.
    res.on('finish', end).on('close', end)
    hookResponse(res, this)
  }

  /** A method, because V8 keeps a function that is written straight into a property for long. */
  onBegin(listener: () => void): void {
    this.#beginListener = listener
  }

  /** Once the response has finished or closed. Listeners on `res` itself would soon pass Node's limit. */
  onEnd(listener: () => void): void {
    this.#endListeners.push(listener)
  }

  begin(): void {
    if (this.begun) return
    this.begun = true
    this.#beginListener?.()
  }

  hold(): () => void {
    let held = true
    this.#holds++
    return () => {
      if (held && --this.#holds === 0) this.#wake?.()
      held = false
    }
  }

  /** The steps must not answer meanwhile: Express's last handler would then throw. */
  passToRouter(): void {
    this.passedToRouter = true
    this.hold()
  }

  pending(): Promise<void> | undefined {
    if (this.#holds === 0 || this.#ended) return undefined
    return (this.#waiting ??= new Promise((resolve) => {
      this.#wake = () => {
        this.#waiting = undefined
        resolve()
      }
    }))
  }

  #end(): void {
    this.#ended = true
    for (const listener of this.#endListeners.splice(0)) listener()
    this.#wake?.()
  }
}

/** Starts to notice answers that show nothing at first. Call it before any code of the app's. */
export function watchResponse(res: WatchedResponse): ResponseState {
  return (res[STATE] ??= new ResponseState(res))
}

/** Whether someone has begun to answer, even if no byte of it is written yet. */
export function hasResponseBegun(res: WatchedResponse): boolean {
  return res[STATE]?.begun === true || headersSent(res)
}

/** Whether the app's own answer has failed, and now waits for an error handler. */
export function hasResponseFailed(res: WatchedResponse): boolean {
  return res[STATE]?.passedToRouter === true
}

/** Resolves once the app's `render`, `sendFile`, pipe or `end` is done. Undefined if none is at work. */
export function pendingResponse(res: WatchedResponse): Promise<void> | undefined {
  return res[STATE]?.pending()
}
