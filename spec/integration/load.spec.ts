import { expect, test } from 'vitest'
import { crowd, soak } from '../bench/load.ts'

test('500 simultaneous 5 MB uploads all arrive intact', async () => {
  expect((await crowd()).intact).toBe(500)
}, 600_000)

test('20,000 good and bad requests leave no descriptor, timer or staged file', async () => {
  const { before, after, staged } = await soak()
  expect([after.descriptors, after.timers, staged]).toEqual([before.descriptors, before.timers, 0])
}, 600_000)
