// Assumes: an error's `stack` is text that names the calling functions, nearest first.
// Otherwise: the result is empty, and callers go by their defaults.

/** The nearest frames of the call stack. It is slow, so it is only for uncommon requests. */
export function callStack(frames: number): string {
  const { stackTraceLimit } = Error
  if (!Reflect.set(Error, 'stackTraceLimit', frames)) return ''
  const { stack } = new Error()
  Error.stackTraceLimit = stackTraceLimit
  return typeof stack === 'string' ? stack : ''
}
