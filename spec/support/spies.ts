import { onTestFinished, vi } from 'vitest'
import { memoryStore } from '../../lib/index.ts'

export const never = () => new Promise(() => {})

/** A promise that a test opens by hand. `reached` resolves when something waits at it. */
export function gate() {
  let open, arrive
  const opened = new Promise((resolve) => (open = resolve))
  const reached = new Promise((resolve) => (arrive = resolve))
  return { open, reached, wait: () => (arrive(), opened) }
}

/** A store that logs what is asked of it. `before.stage` and the like run first, and may hold it up. */
export function spiedStore(before = {}, inner = memoryStore()) {
  const calls = []
  const spy =
    (name, run) =>
    async (...args) => {
      calls.push(name)
      await before[name]?.(...args)
      return run(...args)
    }
  const stage = async (...args) => {
    const staged = await inner.stage(...args)
    await before.staged?.()
    return {
      commit: spy('commit', (result) => staged.commit(result)),
      discard: spy('discard', () => staged.discard()),
    }
  }
  return { ...inner, calls, stage: spy('stage', stage) }
}

/** Collects the process's warnings until the test ends. */
export function collectWarnings() {
  const warnings = []
  const { emitWarning } = process
  process.emitWarning = (message) => warnings.push(String(message))
  onTestFinished(() => void (process.emitWarning = emitWarning))
  return warnings
}

/** Moves the date, and no timer, until the test ends. */
export function moveClock(milliseconds) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + milliseconds })
  onTestFinished(() => void vi.useRealTimers())
}
