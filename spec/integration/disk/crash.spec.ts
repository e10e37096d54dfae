import { mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { Agent } from 'node:http'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { describe, expect, onTestFinished, test } from 'vitest'
import { startServer } from '../../support/disk-processes.ts'
import { copyOf, openDisk, PUBLIC, skipHours } from '../../support/disk-store.ts'
import { recordsIn, sign, stagedIn, temporaryDirectory } from '../../support/endpoint.ts'
import { begin, post, send } from '../../support/http.ts'
import { aroundFile, formBody } from '../../support/multipart.ts'
import { md5 } from '../../support/store-contract.ts'

const ROUNDS = Number(process.env.CRASH_ROUNDS ?? 4)
const SEED = Number(process.env.SEED ?? 1)
const CLIENTS = 6
const SIZES = [1, 300, 300, 5000, 5000, 700_000]

/** Two versions in a row have the same bytes, so that only their metadata tells them apart. */
function contentOf(key, version) {
  const pair = Math.floor(version / 2)
  return ''.padEnd(SIZES[pair % SIZES.length], `${pair} ${key} `)
}

const aclOf = (version) => (version % 2 ? 'public-read' : 'private')

/** Each key has one client, so its versions are in order: the last acknowledged, or a later one. */
async function expectIntact(disk, history, keys) {
  for (const key of keys) {
    const entry = history.get(key)
    const found = await disk.read(key)
    const version = found ? Number(found.metadata.version) : -1
    expect(version, key).toBeGreaterThanOrEqual(entry.atLeast)
    expect(version, key).toBeLessThanOrEqual(entry.sent)
    entry.atLeast = version
    if (!found) continue
    const etag = md5(contentOf(key, version))
    expect([md5(found.content), found.etag, found.acl], key).toEqual([etag, etag, aclOf(version)])
  }
}

test(
  `kill -9 loses nothing in ${ROUNDS} rounds`,
  { timeout: 30_000 + ROUNDS * 10_000 },
  async () => {
    const directory = temporaryDirectory()
    const history = new Map()
    const totals = { acknowledged: 0, overwrites: 0, stagedSwept: 0, recordsSwept: 0 }
    const delays = fc.sample(fc.noBias(fc.nat(150)), { seed: SEED, numRuns: ROUNDS })
    let server = await startServer(directory)

    for (const [round, delay] of delays.entries()) {
      const touched = new Set()
      let killed = false
      let warm
      const warmed = new Promise((resolve) => (warm = resolve))
      const run = async (client) => {
        for (let count = 0; !killed && count < 500; count++) {
          const key = count % 3 ? `${client}/again-${count % 2}` : `${client}/${round}/${count}/new`
          const entry = history.get(key) ?? { sent: -1, atLeast: -1 }
          history.set(key, entry)
          touched.add(key)
          const version = ++entry.sent
          const fields = { acl: aclOf(version), 'x-amz-meta-version': String(version) }
          const answer = await post(
            server.url,
            sign({ key, fields }),
            contentOf(key, version),
          ).catch((error) => void expect(killed, error.message).toBe(true))
          if (!answer) return
          expect(answer.status).toBe(204)
          totals.acknowledged++
          if (entry.atLeast >= 0) totals.overwrites++
          entry.atLeast = version
          if (count === 1) warm()
        }
      }
      const clients = Promise.all(Array.from({ length: CLIENTS }, (_, client) => run(client)))
      await Promise.race([warmed, clients])
      await sleep(delay)
      killed = true
      expect(await server.kill()).toBe('SIGKILL')
      await clients

      const [staged, records] = [stagedIn(directory), recordsIn(directory)]
      // In the first rounds, while it is small, the wreck is also read as a backup would be.
      if (round < 2) {
        await expectIntact(openDisk({ directory: copyOf(directory) }), history, touched)
      }
      server = await startServer(directory, { durable: round % 2 === 1 })
      // The new server sweeps, unasked. A store opened here any sooner would do it instead.
      await expect.poll(() => stagedIn(directory), { timeout: 10_000 }).toEqual([])
      totals.stagedSwept += staged.length
      totals.recordsSwept += records.length - recordsIn(directory).length
      const disk = openDisk({ directory })
      disk.expectTidy()
      await expectIntact(disk, history, round === ROUNDS - 1 ? history.keys() : touched)
    }
    expect(totals.acknowledged).toBeGreaterThan(ROUNDS)
    if (process.env.CRASH_ROUNDS) console.log({ rounds: ROUNDS, keys: history.size, ...totals })
  },
)

describe('a sweep', () => {
  test("spares another process's live upload, and takes it once that process is dead", async () => {
    const directory = temporaryDirectory()
    const server = await startServer(directory)
    await post(server.url, sign({ key: 'first' }))
    const [finished] = ['finished', 'cut'].map((key) => {
      const { head, tail } = aroundFile(sign({ key }))
      const { req, response } = begin(server.url)
      req.write(Buffer.concat([head, Buffer.alloc(100_000, 'x')]))
      return () => (req.end(tail), response)
    })
    await expect.poll(() => stagedIn(directory), { timeout: 10_000 }).toHaveLength(2)
    await openDisk({ directory }).put('other')
    expect(stagedIn(directory)).toHaveLength(2)
    expect((await finished()).status).toBe(204)

    await server.kill()
    expect(stagedIn(directory)).toHaveLength(1)
    const disk = openDisk({ directory })
    expect((await disk.read('finished')).content).toBe('x'.repeat(100_000))
    disk.expectTidy()
  })

  /** Leaves a staged file, with one dot-separated field of its name changed. */
  async function leave(disk, field, value) {
    await disk.stage('key', 'left over')
    const [path] = stagedIn(disk.directory)
    const staging = join(disk.directory, '.s3-post/staging')
    const name = path.slice('.s3-post/staging/'.length).split('.').with(field, value).join('.')
    renameSync(join(disk.directory, path), join(staging, name))
    return staging
  }

  test('spares an upload of another store in this process', async () => {
    const disk = openDisk()
    const staged = await disk.stage('key', 'bytes', PUBLIC)
    await openDisk({ directory: disk.directory }).put('key')
    await staged.commit()
    expect(await disk.read('key')).toMatchObject({ content: 'bytes', ...PUBLIC })
  })

  test("leaves another machine's file for a day, then takes it without a restart", async () => {
    const disk = openDisk()
    const staging = await leave(disk, 0, '0123456789abcdef')
    skipHours(23)
    const later = openDisk({ directory: disk.directory })
    await later.put('other')
    expect(stagedIn(disk.directory)).toHaveLength(1)
    // What cannot be removed does not stop it.
    mkdirSync(join(staging, '.folder'))
    writeFileSync(join(staging, 'stray'), '')
    skipHours(2)
    await later.put('another')
    await expect.poll(() => stagedIn(disk.directory)).toEqual([])
  })

  test.runIf(process.platform === 'linux')('knows an earlier process with our id', async () => {
    const disk = openDisk()
    await leave(disk, 4, '1')
    await openDisk({ directory: disk.directory }).read('key')
    disk.expectTidy()
  })
})

test.skipIf(process.platform === 'win32')(
  'too many open files fail an upload cleanly',
  async () => {
    const disk = openDisk()
    const server = await startServer(disk.directory, { maxOpenFiles: 128 })
    // One connection, made beforehand, so that the shortage falls on the store.
    const agent = new Agent({ keepAlive: true, maxSockets: 1 })
    onTestFinished(() => agent.destroy())
    const upload = (content) =>
      send(server.url, formBody(sign({ key: 'a/b/c/key' }), content), {}, { agent })
    expect((await upload('earlier')).status).toBe(204)

    const free = await server.ask('hoard', 0)
    expect(free).toBeLessThan(128)
    const { status, error, text } = await upload('refused')
    expect([status, error.Code]).toEqual([500, 'InternalError'])
    expect(text).not.toMatch(/EMFILE|s3-post-|staging/)
    expect(await server.ask('errors')).toEqual(['EMFILE'])
    expect((await disk.read('a/b/c/key')).content).toBe('earlier')
    disk.expectTidy()

    // With few to spare, none of the syncs after the commit may turn it into a failure.
    for (const spare of [1, 2, 3]) {
      await server.ask('release')
      expect(await server.ask('hoard', spare)).toBe(free)
      expect((await upload(`with ${spare}`)).status).toBe(204)
      expect((await disk.read('a/b/c/key')).content).toBe(`with ${spare}`)
      disk.expectTidy()
    }
    expect(await server.ask('errors')).toEqual([])
  },
)
