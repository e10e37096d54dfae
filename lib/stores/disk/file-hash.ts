import { createHash } from 'node:crypto'
import { Cache } from './cache.js'
import { read } from './files.js'
import { cacheKeyOf, type OpenFile } from './object-file.js'

const MAX_CACHED_HASHES = 20_000
const CHUNK_BYTES = 256 * 1024

const hashes = new Cache<Promise<string>>(MAX_CACHED_HASHES)

/** The file's MD5 in hex. It is worked out once, also for callers that ask at the same time. */
export function hashFile(file: OpenFile): Promise<string> {
  const key = cacheKeyOf(file.stats)
  let hash = hashes.get(key)
  if (!hash) {
    hashes.set(key, (hash = readAndHash(file)))
    hash.catch(() => hashes.delete(key))
  }
  return hash
}

/** Stops at the size that the file had when it was opened: another program may be appending. */
async function readAndHash({ fd, stats }: OpenFile): Promise<string> {
  const md5 = createHash('md5')
  const size = Number(stats.size)
  const buffer = Buffer.allocUnsafe(Math.min(size, CHUNK_BYTES))
  for (let position = 0; position < size;) {
    const chunk = await read(fd, buffer.subarray(0, size - position), position)
    if (chunk.length === 0) break
    md5.update(chunk)
    position += chunk.length
  }
  return md5.digest('hex')
}
