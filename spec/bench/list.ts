import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { bucket } from './contenders.ts'
import { withContestants } from './contestant.ts'
import { takeTurns } from './race.ts'

/** Objects in each user's folder. */
const FOLDER_SIZE = 100

async function timeList(store, prefix, expected) {
  await store.ask('watchDelay')
  const started = performance.now()
  const count = await store.ask('count', prefix)
  const ms = performance.now() - started
  if (count !== expected) throw new Error(`Listed ${count} objects, not ${expected}`)
  return { ms, longestBlock: (await store.ask('delay')).longest }
}

/** Lists one folder of files that were put on the disk from outside. */
export const listFlatFolder = (count) =>
  withContestants(async (start) => {
    const store = await start('ours, listing')
    mkdirSync(join(store.directory, bucket))
    for (let index = 0; index < count; index++) {
      writeFileSync(join(store.directory, bucket, `${crypto.randomUUID()}.jpg`), 'bytes')
    }
    return timeList(store, '', count)
  })

/** Lists buckets of users' folders, of these sizes: whole, and under one user's prefix. */
export const raceLists = (counts) =>
  withContestants(async (start) => {
    const stores = {}
    for (const count of counts) {
      const store = await start('ours, listing')
      for (let user = 0; user < count / FOLDER_SIZE; user++) {
        const keys = Array.from({ length: FOLDER_SIZE }, (_, index) => `user-${user}/${index}.jpg`)
        await store.ask('put', keys)
      }
      stores[`${count} objects`] = { store, all: Math.ceil(count / FOLDER_SIZE) * FOLDER_SIZE }
    }
    const race = (list) =>
      takeTurns(Object.keys(stores), (name) => list(stores[name]), { rounds: 3 })
    return {
      whole: await race(({ store, all }) => timeList(store, '', all)),
      prefix: await race(({ store }) => timeList(store, 'user-0/', FOLDER_SIZE)),
    }
  })
