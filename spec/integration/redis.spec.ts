import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { createClient, createSentinel } from 'redis'
import { beforeAll, describe, expect, it } from 'vitest'
import { redisLedger } from '../../lib/ledgers/redis.ts'
import {
  bucket,
  credentials,
  filesIn,
  sign,
  stagedIn,
  temporaryDirectory,
} from '../support/endpoint.ts'
import { begin, get, post } from '../support/http.ts'
import { aroundFile } from '../support/multipart.ts'
import { startScript } from '../support/process.ts'
import { startRedis } from './redis-server.ts'
import { installSystemPackages } from './system-packages.ts'

const PATIENT = { timeout: 30_000 }

beforeAll(() => installSystemPackages('redis-server'))

async function startApps() {
  const redis = await startRedis()
  const directory = temporaryDirectory()
  const args = [JSON.stringify({ redisUrl: redis.url, directory, bucket, credentials })]
  const start = () => startScript(new URL('redis-app.ts', import.meta.url), { args })
  const apps = await Promise.all([start(), start()])
  return {
    redis,
    directory,
    urls: apps.map(({ url }) => `${url}/photos`),
    stored: () => filesIn(directory).filter((path) => !path.startsWith('.')),
    caughtUp: () => Promise.all(apps.map(({ url }) => get(`${url}/ping`))),
  }
}

/** Sends all of an upload but its end. */
function beginUpload(url, fields, content) {
  const { req, response } = begin(url)
  const { head, tail } = aroundFile(fields)
  req.write(head)
  req.write(content)
  return { leave: () => req.destroy(), finish: () => (req.end(tail), response) }
}

const fifty = (make) => Array.from({ length: 50 }, (_, index) => make(index))
const statusesOf = (answers) => answers.map(({ status }) => status).sort()

describe('two processes that share Redis and a directory', () => {
  it('store one object from 50 simultaneous posts of a single-use form', async () => {
    const { urls, stored } = await startApps()
    const fields = sign({ key: '${filename}' })
    const answers = await Promise.all(
      fifty((index) => post(urls[index % 2], fields, 'hello', { filename: `${index}.txt` })),
    )

    expect(statusesOf(answers)).toEqual([204, ...Array(49).fill(403)])
    expect(stored()).toEqual([`photos/${answers.findIndex(({ status }) => status === 204)}.txt`])
  })

  it('let one of 50 forms win a key under "overwrite: false"', async () => {
    const { urls, directory, stored, redis } = await startApps()
    const contentOf = (index) => `upload ${index}\n`.repeat(10_000)
    const uploads = fifty((index) => beginUpload(urls[index % 2], sign(), contentOf(index)))
    // All are past the early check, so only the commit can tell them apart.
    await expect.poll(() => stagedIn(directory), PATIENT).toHaveLength(50)
    const answers = await Promise.all(uploads.map(({ finish }) => finish()))

    expect(statusesOf(answers)).toEqual([204, ...Array(49).fill(412)])
    const winner = answers.findIndex(({ status }) => status === 204)
    expect(stored()).toEqual(['photos/file.txt'])
    expect(readFileSync(join(directory, 'photos/file.txt'), 'utf8')).toBe(contentOf(winner))
    expect(await redis.keys()).toHaveLength(1)
  })

  it('do not let a refused or abandoned upload use up its form', async () => {
    const { urls, redis, stored } = await startApps()
    const fields = sign({ conditions: [['content-length-range', 1, 1000]] })
    expect((await post(urls[0], fields, 'x'.repeat(1001))).error.Code).toBe('EntityTooLarge')

    const upload = beginUpload(urls[1], fields, 'x'.repeat(500))
    await expect.poll(redis.keys, PATIENT).toHaveLength(1)
    upload.leave()
    await expect.poll(redis.keys, PATIENT).toEqual([])

    expect((await post(urls[0], fields)).status).toBe(204)
    expect(stored()).toEqual(['photos/file.txt'])
  })

  it('forget a claim when its policy expires, and not before', async () => {
    const { urls, redis } = await startApps()
    const fields = sign({ key: '${filename}', expiresIn: 5 })
    expect((await post(urls[0], fields)).status).toBe(204)
    expect(await redis.keys()).toHaveLength(1)

    await expect.poll(redis.keys, PATIENT).toEqual([])
    const { error } = await post(urls[1], fields, 'again', { filename: 'again.txt' })
    expect(error.Message).toContain('Policy expired')
  })

  it.each([
    ['down', 'stop', 'start'],
    ['frozen', 'freeze', 'thaw'],
  ])('answer 503 while Redis is %s, and take the form afterwards', async (_, fail, recover) => {
    const { urls, redis, directory, stored, caughtUp } = await startApps()
    const fields = sign()
    await redis[fail]()
    for (const url of urls) {
      expect(await post(url, fields)).toMatchObject({
        status: 503,
        error: { Code: 'ServiceUnavailable' },
      })
    }
    expect([...stored(), ...stagedIn(directory)]).toEqual([])

    await redis[recover]()
    await caughtUp()
    expect((await post(urls[0], fields)).status).toBe(204)
    expect(stored()).toEqual(['photos/file.txt'])
  })

  it('free the form of an upload that failed during a long outage', async () => {
    const { urls, redis, caughtUp } = await startApps()
    const fields = sign()
    const upload = beginUpload(urls[0], fields, 'x'.repeat(500))
    await expect.poll(redis.keys, PATIENT).toHaveLength(1)
    await redis.stop()
    // Once this is refused, the process knows that Redis has gone.
    expect((await post(urls[0], sign())).status).toBe(503)
    upload.leave()
    // Longer than the five seconds after which the client drops a command that it has not sent.
    await setTimeout(6000)
    await redis.start()
    await caughtUp()

    expect((await post(urls[1], fields)).status).toBe(204)
  })
})

describe('redisLedger', () => {
  const socket = { host: '127.0.0.1', port: 1 }

  it('takes a client that has yet to connect', async () => {
    const ledger = redisLedger(createClient({ socket }))
    await expect(ledger.claim('id', new Date())).rejects.toThrow('not connected')
  })

  it('refuses a sentinel client, whose sendCommand takes other arguments', () => {
    const sentinel = createSentinel({ name: 'main', sentinelRootNodes: [socket] })
    expect(() => redisLedger(sentinel)).toThrow(TypeError)
  })
})
