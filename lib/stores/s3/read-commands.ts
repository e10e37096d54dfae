import type { Readable } from 'node:stream'
import { GetObjectCommand, HeadObjectCommand } from '@aws-sdk/client-s3'
import type { GetObjectOutput, HeadObjectOutput } from '@aws-sdk/client-s3'
import type { ByteRange } from '../store.js'
import { addUnsignedHeader, onResponse } from './command-hooks.js'
import { withDeadline } from './deadlines.js'
import { PART_SIZE } from './part-cutter.js'
import { accessTo, type Target } from './service.js'

export type GetOutput = Omit<GetObjectOutput, 'Body'> & { Body: Readable }

export function sendHead(target: Target): Promise<HeadObjectOutput> {
  return readAsStored(
    () => new HeadObjectCommand(accessTo(target)),
    (command) => withDeadline((call) => target.service.client.send(command, call)),
  )
}

export async function sendGet(target: Target, range?: ByteRange): Promise<GetOutput> {
  const Range = range && `bytes=${range.start}-${range.end}`
  const output = await readAsStored(
    () => new GetObjectCommand({ ...accessTo(target), Range }),
    (command) => sendGetCommand(target, command),
  )
  if (
    range &&
    !output.ContentRange &&
    (range.start > 0 || output.ContentLength !== range.end + 1)
  ) {
    output.Body.destroy()
    throw new Error('The service ignored the Range header')
  }
  return output
}

/**
 * R2 and Google Cloud Storage unpack a gzip object, and send no length, unless the request accepts
 * gzip. Only a second request does, since a service may then compress what was stored plain.
 */
async function readAsStored<
  Command extends HeadObjectCommand | GetObjectCommand,
  Output extends HeadObjectOutput & { Body?: Readable },
>(create: () => Command, send: (command: Command) => Promise<Output>): Promise<Output> {
  for (const acceptGzip of [false, true]) {
    const command = create()
    if (acceptGzip) addUnsignedHeader(command, 'accept-encoding', 'gzip')
    const output = await send(command)
    if (output.ContentLength !== undefined || output.ContentRange) return output
    output.Body?.destroy()
  }
  throw new Error("The service did not give the object's length")
}

async function sendGetCommand(target: Target, command: GetObjectCommand): Promise<GetOutput> {
  let socketBody: Readable | undefined
  onResponse(command, ({ headers, body }) => {
    // The connection may break before the caller has a listener; it then finds the body errored.
    socketBody = body.on('error', ignore)
    // Garage's checksum of a multipart object fails the SDK's validation, and older SDKs validate
    // without backpressure. So the SDK only gets to see that of a small, whole object.
    if (Number(headers['content-length']) <= PART_SIZE && !headers.etag?.includes('-')) return
    for (const name of Object.keys(headers)) {
      if (name.startsWith('x-amz-checksum-')) Reflect.deleteProperty(headers, name)
    }
  })
  const output = await withDeadline((call) => target.service.client.send(command, call))
  const Body = output.Body as Readable
  if (socketBody && socketBody !== Body) link(socketBody, Body)
  return { ...output, Body }
}

/** Up to 3.1065, the SDK's validating stream passes on neither errors nor `destroy`. */
function link(source: Readable, validated: Readable): void {
  validated.on('error', ignore).on('close', () => source.destroy())
  source.on('error', (error) => validated.destroy(error))
  if (source.errored) validated.destroy(source.errored)
}

function ignore(): void {}
