import { once } from 'node:events'
import { createHash } from 'node:crypto'
import { createServer } from 'node:http'
import { Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { makeFile, makeRequest, sendAll } from './client.ts'
import { credentials, MiB } from './contenders.ts'
import { startContestant } from './contestant.ts'

const UPLOADS = 200
const SIZE = 26 * MiB
/** Bytes a millisecond: 100 MB/s, so that the clients are faster than the service. */
const RATE = 100_000

/** Just enough of S3's multipart calls. It counts the bytes of each upload and keeps none. */
async function startSlowService() {
  const received = new Map()
  const completed = []
  let freeAt = 0

  async function serve(req, res) {
    const { pathname, searchParams } = new URL(req.url, 'http://127.0.0.1')
    let size = 0
    const count = new Writable({
      write(chunk, encoding, done) {
        size += chunk.length
        done()
      },
    })
    if (req.method === 'PUT') {
      freeAt = Math.max(freeAt, performance.now()) + req.headers['content-length'] / RATE
      await sleep(freeAt - performance.now())
    }
    await pipeline(req, count)
    if (req.method === 'PUT') received.set(pathname, (received.get(pathname) ?? 0) + size)
    else if (searchParams.has('uploadId')) completed.push(received.get(pathname))
    res.setHeader('etag', `"${createHash('md5').update(req.url).digest('hex')}"`)
    res.end('<Result><UploadId>1</UploadId></Result>')
  }

  const server = createServer({ requestTimeout: 0 }, (req, res) =>
    serve(req, res).catch(() => res.destroy()),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { endpoint: `http://127.0.0.1:${server.address().port}`, completed, server }
}

/** Peak resident memory while 200 uploads of 26 MiB go to a service that takes 100 MB/s. */
export async function s3Crowd() {
  const { endpoint, completed, server } = await startSlowService()
  const app = await startContestant('ours, S3', {
    s3: { endpoint, region: 'us-east-1', credentials },
  })
  try {
    const file = makeFile(SIZE)
    const requests = Array.from({ length: UPLOADS }, (_, at) => makeRequest(`file-${at}`, file))
    const seconds = await sendAll(app.port, requests, UPLOADS)
    const whole = completed.filter((size) => size === SIZE).length
    return { whole, seconds, peakMemory: await app.ask('peakMemory') }
  } finally {
    await app.stop()
    server.close()
  }
}
