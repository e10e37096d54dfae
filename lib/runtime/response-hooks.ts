// Assumes: every answer goes through `writeHead` or `end`, and one that starts later is announced
// by Express's `render` or `sendFile`, by a `pipe` event, or by a listener for `drain`.
// Otherwise: an answer is noticed only once its headers are written.

import type { EventEmitter } from 'node:events'
import type { ServerResponse } from 'node:http'

export interface ResponseObserver {
  /** Someone has begun to answer. */
  begin(): void
  /** Someone is at work on the response, until the returned function is called. */
  hold(): () => void
  /** An answer has failed, and the router will find a handler for that. */
  passToRouter(): void
}

type Method = (this: HookedResponse, ...args: unknown[]) => unknown
type Callback = (error?: NodeJS.ErrnoException | null, html?: string) => unknown

interface Methods {
  writeHead: Method
  end: Method
  on: Method
  /** Express's. Its `download` calls `sendFile`. */
  render?: Method
  sendFile?: Method
}

const HOOKS = Symbol('hooks')

interface HookedResponse extends Methods {
  [HOOKS]: Methods & { observer: ResponseObserver }
  req: { next: (error?: unknown) => void }
  send(html?: string): void
}

/** The hooks are shared by all responses, since closures would cost each request more. */
export function hookResponse(response: ServerResponse, observer: ResponseObserver): void {
  const res = response as unknown as HookedResponse
  const { writeHead, end, on, render, sendFile } = res
  res[HOOKS] = { observer, writeHead, end, on, render, sendFile }
  res.on('pipe', onPipe)
  res.writeHead = hookedWriteHead
  res.end = hookedEnd
  res.on = hookedOn
  if (render) res.render = hookedRender
  if (sendFile) res.sendFile = hookedSendFile
}

function hookedWriteHead(this: HookedResponse, ...args: unknown[]): unknown {
  const result = this[HOOKS].writeHead.apply(this, args)
  this[HOOKS].observer.begin()
  return result
}

/** express-session and compression put the real `end` off, so this hold is never released. */
function hookedEnd(this: HookedResponse, ...args: unknown[]): unknown {
  const result = this[HOOKS].end.apply(this, args)
  this[HOOKS].observer.hold()
  this[HOOKS].observer.begin()
  return result
}

/** A pipeline from a generator or a web stream gives no other sign before its first chunk. */
function hookedOn(this: HookedResponse, event: unknown, listener: unknown): unknown {
  if (event === 'drain') this[HOOKS].observer.begin()
  return this[HOOKS].on.call(this, event, listener)
}

function onPipe(this: HookedResponse, source: EventEmitter): void {
  const release = this[HOOKS].observer.hold()
  source.once('end', release).once('close', release)
  this[HOOKS].observer.begin()
}

function hookedRender(this: HookedResponse, ...args: unknown[]): unknown {
  const own = args.find(isCallback)
  const sendPage: Callback = (error, html) => {
    try {
      if (error) throw error
      this.send(html)
    } catch (failure) {
      this[HOOKS].observer.passToRouter()
      this.req.next(failure)
    }
  }
  // A callback of the app's may want the text for something else, such as an e-mail.
  return callAndHold(this, this[HOOKS].render, args, own ?? sendPage, !own)
}

function hookedSendFile(this: HookedResponse, ...args: unknown[]): unknown {
  const { next } = this.req
  // What Express does when it is given no callback.
  const passFailure: Callback = (error) => {
    if (!error || error.code === 'ECONNABORTED' || error.syscall === 'write') return
    this[HOOKS].observer.passToRouter()
    next(error.code === 'EISDIR' ? undefined : error)
  }
  return callAndHold(this, this[HOOKS].sendFile, args, args.find(isCallback) ?? passFailure, true)
}

/** Calls `render` or `sendFile`, and holds the response until its callback has run. */
function callAndHold(
  res: HookedResponse,
  method: Method | undefined,
  [target, options]: unknown[],
  callback: Callback,
  isAnswer: boolean,
): unknown {
  const { observer } = res[HOOKS]
  const release = observer.hold()
  const done: Callback = (...outcome) => {
    try {
      // A failure can come before the call has returned.
      if (isAnswer) observer.begin()
      return callback(...outcome)
    } finally {
      release()
    }
  }
  try {
    const result = method?.call(res, target, isCallback(options) ? {} : (options ?? {}), done)
    if (isAnswer) observer.begin()
    return result
  } catch (error) {
    release()
    throw error
  }
}

function isCallback(value: unknown): value is Callback {
  return typeof value === 'function'
}
