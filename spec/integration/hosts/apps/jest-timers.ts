/* global jest, test */
jest.useFakeTimers({ legacyFakeTimers: process.env.TIMERS === 'legacy' })

test(
  'serves until it is stopped',
  () => import('./express5.ts').then(() => new Promise(() => {})),
  600_000,
)
