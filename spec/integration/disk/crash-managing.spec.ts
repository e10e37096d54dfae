import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { startChild } from '../../support/disk-processes.ts'
import { openDisk, PUBLIC, skipHours } from '../../support/disk-store.ts'
import { bucket, temporaryDirectory } from '../../support/endpoint.ts'
import { md5 } from '../../support/store-contract.ts'

const ROUNDS = Number(process.env.CRASH_ROUNDS ?? 3)
const SEED = Number(process.env.SEED ?? 1)
const LIMIT = { timeout: 30_000 + ROUNDS * 10_000 }
const delays = fc.sample(fc.noBias(fc.nat(100)), { seed: SEED, numRuns: ROUNDS })
const until = (check) => vi.waitUntil(check, { timeout: 20_000, interval: 5 })

/** The version of a whole object, or -1 if there is none. */
async function versionAt(disk, key) {
  const found = await disk.read(key)
  if (!found) return -1
  const etag = md5(''.padEnd(5000, `${found.metadata.version} `))
  expect([md5(found.content), found.etag], key).toEqual([etag, etag])
  return Number(found.metadata.version)
}

test(`kill -9 during put and move loses nothing in ${ROUNDS} rounds`, LIMIT, async () => {
  const directory = temporaryDirectory()
  const workers = ['a', 'b', 'c', 'd', 'e', 'f']
  const acknowledged = Object.fromEntries(workers.map((name) => [name, { put: -1, move: -1 }]))
  let total = 0
  for (const [round, delay] of delays.entries()) {
    const options = { workers, firstVersion: round * 1e6, durable: round % 2 === 1 }
    const child = await startChild('putAndMove', directory, options)
    await until(() => child.messages.some(({ step }) => step === 'move'))
    await sleep(delay)
    expect(await child.kill()).toBe('SIGKILL')
    for (const { worker, step, version } of child.messages.slice(1)) {
      acknowledged[worker][step] = version
      total++
    }
    const disk = openDisk({ directory })
    for (const [worker, { put, move }] of Object.entries(acknowledged)) {
      const draft = await versionAt(disk, `${worker}/draft`)
      const saved = await versionAt(disk, `${worker}/saved`)
      expect(saved, worker).toBeGreaterThanOrEqual(move)
      expect(Math.max(draft, saved), worker).toBeGreaterThanOrEqual(put)
    }
    disk.expectTidy()
  }
  if (process.env.CRASH_ROUNDS) console.log({ rounds: ROUNDS, acknowledged: total })
})

test(
  `a sweep that races writes, and is killed, loses none in ${ROUNDS} rounds`,
  LIMIT,
  async () => {
    const rules = [{ bucket, prefix: 'tmp/', expiresIn: 3600 }]
    const keys = Array.from({ length: 30 }, (_, index) => `tmp/${String(index).padStart(2, '0')}`)
    let written = 0
    for (const [round, delay] of delays.entries()) {
      const disk = openDisk()
      const starting = startChild('sweep', disk.directory, { rules, durable: round % 2 === 1 })
      skipHours(-2)
      await Promise.all(keys.map((key) => disk.put(key, 'expired')))
      vi.useRealTimers()
      const sweeper = await starting
      sweeper.send('go')

      // Each key is written as soon as the one before it is gone, just when the sweep comes to it.
      const raced = keys.filter((_, index) => index % 2).slice(0, 5 + (delay % 10))
      for (const [index, key] of raced.entries()) {
        if (index % 2) await disk.put('fresh', key, PUBLIC)
        while (await disk.store.head(bucket, keys[2 * index]));
        await (index % 2 ? disk.move('fresh', key) : disk.put(key, key, PUBLIC))
        written++
      }
      expect(await sweeper.kill()).toBe('SIGKILL')

      const restarted = openDisk({ directory: disk.directory })
      for (const key of raced)
        expect(await restarted.read(key)).toMatchObject({ content: key, ...PUBLIC })
      restarted.expectTidy()
    }
    if (process.env.CRASH_ROUNDS) console.log({ rounds: ROUNDS, written })
  },
)

test('lifecycle rules do not keep a process alive', async () => {
  const lifecycle = [{ bucket, prefix: '', expiresIn: 3600 }]
  const child = await startChild('idle', temporaryDirectory(), { lifecycle })
  expect(await child.exited).toBe(0)
})
