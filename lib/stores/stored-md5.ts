import { createHash } from 'node:crypto'
import { addAbortSignal, type Readable } from 'node:stream'

/** Reads an object's body to its end, for when its ETag is no MD5. Gives hex. */
export async function md5Of(body: Readable, signal: AbortSignal): Promise<string> {
  const hash = createHash('md5')
  for await (const chunk of addAbortSignal(signal, body)) hash.update(chunk as Buffer)
  return hash.digest('hex')
}
