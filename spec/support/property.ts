import fc from 'fast-check'

/** Seeded and quick. SEED picks another sample, and RUNS_FACTOR a longer one. */
export const check = (runs, property) =>
  fc.assert(property, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: runs * Number(process.env.RUNS_FACTOR ?? 1),
  })
