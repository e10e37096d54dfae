// A download whose reader has stalled holds a socket, and the SDK has 50. So only some downloads
// keep their response open. The others take a range at a time, at the service's speed.

import { Readable } from 'node:stream'
import type { S3Client } from '@aws-sdk/client-s3'
import type { ByteRange } from '../store.js'
import { sendGet, type GetOutput } from './read-commands.js'
import { serviceFault } from './service-errors.js'
import { unquote, type Target } from './service.js'

export const MAX_OPEN_DOWNLOADS = 20
export const RANGE_SIZE = 1024 * 1024

/** By client, since its stores share its sockets. */
const openDownloads = new WeakMap<S3Client, Set<Readable>>()

/** The body of `output`, which answers a request for `range` or for the whole object. */
export function download(target: Target, output: GetOutput, range?: ByteRange): Readable {
  const { client } = target.service
  const open = openDownloads.get(client) ?? new Set()
  openDownloads.set(client, open)
  const { Body, ContentLength = Infinity, ContentRange = '' } = output
  if (Body.destroyed) return Body
  if (open.size >= MAX_OPEN_DOWNLOADS) {
    const end = Number(/-(\d+)\//.exec(ContentRange)?.[1] ?? ContentLength - 1)
    return new RangedDownload(target, output, { start: range?.start ?? 0, end })
  }
  open.add(Body)
  return Body.once('close', () => open.delete(Body))
}

class RangedDownload extends Readable {
  readonly #target: Target
  readonly #etag: string
  readonly #end: number
  #position: number
  #source: Readable
  #busy = false

  constructor(target: Target, first: GetOutput, { start, end }: ByteRange) {
    super()
    this.#target = target
    this.#etag = unquote(first.ETag)
    this.#position = start
    this.#end = end
    this.#source = first.Body
    // It starts unasked, and so may fail before the caller has a listener.
    this.on('error', () => undefined)
    this.#fill(() => this.#drain())
  }

  override _read(): void {
    if (!this.#busy) this.#fill(() => this.#requestRange().then(() => this.#drain()))
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#source.destroy()
    done(error)
  }

  #fill(take: () => Promise<Buffer>): void {
    this.#busy = true
    take().then(
      (bytes) => {
        this.#position += bytes.length
        const isLast = this.#position > this.#end
        this.#busy = isLast
        this.push(bytes)
        if (isLast) this.push(null)
      },
      (error: unknown) => this.destroy(serviceFault(error, this.#target)),
    )
  }

  async #requestRange(): Promise<void> {
    const start = this.#position
    const end = Math.min(this.#end, start + RANGE_SIZE - 1)
    const { Body, ETag } = await sendGet(this.#target, { start, end })
    this.#source = Body
    if (this.destroyed) Body.destroy()
    if (unquote(ETag) !== this.#etag) throw new Error('The object was replaced during its download')
  }

  /** Reads the response to its end, or closes it after one range's worth. */
  async #drain(): Promise<Buffer> {
    const chunks: Buffer[] = []
    const left = this.#end + 1 - this.#position
    let size = 0
    for await (const chunk of this.#source as AsyncIterable<Buffer>) {
      chunks.push(chunk)
      size += chunk.length
      if (size > RANGE_SIZE && size < left) break
    }
    if (size === 0 && left > 0) throw new Error('The service sent an empty range')
    return Buffer.concat(chunks)
  }
}
