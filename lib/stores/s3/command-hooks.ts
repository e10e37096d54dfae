// These add middleware to one command, so the app's own calls on the same client are untouched.

import type { Readable } from 'node:stream'
import type { PutObjectCommand } from '@aws-sdk/client-s3'

type Headers = Record<string, string | undefined>

interface HttpResponse {
  readonly headers: Headers
  readonly body: Readable
}

interface Command {
  readonly middlewareStack: object
}

// The stacks differ only in the types of input and output, which are not touched.
const stackOf = (command: Command): PutObjectCommand['middlewareStack'] =>
  command.middlewareStack as PutObjectCommand['middlewareStack']

const headersOf = (request: unknown): Headers => (request as { headers: Headers }).headers

/** Changes a command's headers after the SDK has built them, and before it signs them. */
export function editHeaders(command: Command, edit: (headers: Headers) => void): void {
  stackOf(command).add(
    (next) => (args) => {
      edit(headersOf(args.request))
      return next(args)
    },
    { step: 'build', priority: 'low' },
  )
}

/** For a header that proxies rewrite, which would break a signature. */
export function addUnsignedHeader(command: Command, name: string, value: string): void {
  stackOf(command).add(
    (next) => (args) => {
      headersOf(args.request)[name] = value
      return next(args)
    },
    { step: 'deserialize' },
  )
}

/** Shows each attempt's response to `listener` before the SDK reads it. */
export function onResponse(command: Command, listener: (response: HttpResponse) => void): void {
  stackOf(command).add(
    (next) => async (args) => {
      const result = await next(args)
      listener(result.response as HttpResponse)
      return result
    },
    { step: 'deserialize', priority: 'low' },
  )
}
