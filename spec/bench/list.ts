import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { diskStore } from 'express-s3-post'
import { report } from './report.ts'

const bucket = 'photos'
const ROUNDS = 3
const WRITERS = 16
/** Objects in each user's folder. */
const FOLDER_SIZE = 100

async function fill(store, from, to) {
  let next = from
  const write = async () => {
    for (let index = next++; index < to; index = next++) {
      await store.put(bucket, `user-${Math.floor(index / FOLDER_SIZE)}/${index}.jpg`, 'bytes')
    }
  }
  await Promise.all(Array.from({ length: WRITERS }, write))
}

async function timeList(store, prefix, expected) {
  const rounds = []
  for (let round = 0; round < ROUNDS; round++) {
    const start = performance.now()
    let count = 0
    for await (const { size } of store.list(bucket, { prefix })) if (size > 0) count++
    if (count !== expected) throw new Error(`Listed ${count} objects, not ${expected}`)
    rounds.push({ ms: performance.now() - start })
  }
  return rounds
}

/** Lists a bucket on disk, whole and under one user's prefix, at two sizes. */
export async function list() {
  const directory = await mkdtemp(join(tmpdir(), 's3-post-list-'))
  const store = diskStore({ directory, durable: false })
  const measure = async (from, to) => {
    await fill(store, from, to)
    return [await timeList(store, '', to), await timeList(store, 'user-7/', FOLDER_SIZE)]
  }
  try {
    const small = await measure(0, 10_000)
    const large = await measure(10_000, 100_000)
    for (const [index, title] of ['a whole bucket', `${FOLDER_SIZE} keys by prefix`].entries()) {
      report(`Listing ${title} on disk`, 'ms', {
        '100,000 objects': large[index],
        '10,000 objects': small[index],
      })
    }
  } finally {
    await rm(directory, { recursive: true, force: true })
  }
}
