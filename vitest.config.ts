import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'

/** These fill every core, which would make a neighbour miss its timeouts. */
const ALONE = ['spec/integration/{load,newest-node}.spec.ts']

// A hook may have to install a service first.
const patient = { testTimeout: 180_000, hookTimeout: 900_000 }

export default defineConfig({
  test: {
    // More than the cores, since some specs mostly wait for a timeout.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    projects: [
      {
        test: {
          name: 'unit',
          include: ['spec/**/*.spec.ts'],
          exclude: ['spec/integration/**'],
          isolate: false,
          setupFiles: ['spec/support/fresh-modules.ts'],
          testTimeout: 30_000,
        },
      },
      {
        test: {
          name: 'integration',
          include: ['spec/integration/**/*.spec.ts'],
          exclude: ALONE,
          maxWorkers: 2,
          sequence: { groupOrder: 1 },
          ...patient,
        },
      },
      {
        test: {
          name: 'integration-alone',
          include: ALONE,
          maxWorkers: 1,
          sequence: { groupOrder: 2 },
          ...patient,
        },
      },
    ],
  },
})
