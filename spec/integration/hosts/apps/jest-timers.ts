/* global jest, test */
// Multer itself needs `nextTick`, which only the modern timers stop.
jest.useFakeTimers(
  process.env.TIMERS === 'legacy' ? { legacyFakeTimers: true } : { doNotFake: ['nextTick'] },
)

test(
  'serves until it is stopped',
  () => import('./express5.ts').then(() => new Promise(() => {})),
  600_000,
)
