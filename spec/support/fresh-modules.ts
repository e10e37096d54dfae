// Runs before each unit spec. The specs share a few processes, since loading Express and the AWS SDK
// takes longer than most specs do. Each still gets its own copy of `lib` and of the helpers.
import { readFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { afterAll, expect, vi } from 'vitest'

const { testPath } = expect.getState()
const mocked = [...readFileSync(testPath, 'utf8').matchAll(/\bvi\.(?:mock|doMock)\(\s*'(.+?)'/g)]
const globals = Object.entries(Object.getOwnPropertyDescriptors(globalThis))

vi.resetModules()

afterAll(() => {
  vi.restoreAllMocks().useRealTimers().unstubAllEnvs().unstubAllGlobals()
  // Restoring a spy on a fake timer puts the fake back, even once the timers are real again.
  for (const [name, { writable, value }] of globals) if (writable) globalThis[name] = value
  // Vitest forgets a spec's mocks only when it ends the process, and has no list of them.
  for (const [, name] of mocked) {
    vi.doUnmock(name.startsWith('.') ? resolve(dirname(testPath), name) : name)
  }
})
