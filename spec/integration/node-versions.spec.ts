import { delimiter } from 'node:path'
import { expect, test } from 'vitest'
import { root, run } from '../support/installing.ts'
import { installFromCondaForge } from './conda-forge.ts'

const others = ['20', '22', '24', '26'].filter((major) => !process.version.startsWith(`v${major}.`))

test.each(others)(
  'the unit tests pass on Node %s',
  async (major) => {
    const bin = await installFromCondaForge(`nodejs=${major}`)
    const node = ['env', `PATH=${bin}${delimiter}${process.env.PATH}`, 'NO_COLOR=1', 'node']
    expect(await run(root, ...node, '--version')).toMatch(`v${major}.`)
    const output = await run(
      root,
      ...node,
      'node_modules/vitest/vitest.mjs',
      'run',
      '--project',
      'unit',
    )
    expect(output).toMatch(/Tests +\d+ passed/)
  },
  900_000,
)
