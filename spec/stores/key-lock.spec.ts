import { setImmediate as turn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { KeyLock } from '../../lib/stores/key-lock.ts'

test('shared work overlaps, other work runs alone, and a failure frees the lock', async () => {
  const lock = new KeyLock()
  const running = new Map()
  const work = (name) => () =>
    new Promise((resolve, reject) => running.set(name, { resolve, reject }))
  async function finish(name, how = 'resolve') {
    running.get(name)[how](name)
    running.delete(name)
    await turn()
    return [...running.keys()]
  }
  const outcomes = Promise.allSettled([
    lock.runShared('k', work('shared 1')),
    lock.runShared('k', work('shared 2')),
    lock.run('k', work('alone')),
    lock.runShared('k', work('shared 3')),
    lock.runShared('k', work('shared 4')),
    lock.run('other', work('other key')),
  ])

  expect(await finish('other key')).toEqual(['shared 1', 'shared 2'])
  expect(await finish('shared 2')).toEqual(['shared 1'])
  expect(await finish('shared 1', 'reject')).toEqual(['alone'])
  expect(await finish('alone', 'reject')).toEqual(['shared 3', 'shared 4'])
  await finish('shared 3')
  await finish('shared 4')
  expect((await outcomes).flatMap(({ reason }) => reason ?? [])).toEqual(['shared 1', 'alone'])
})
