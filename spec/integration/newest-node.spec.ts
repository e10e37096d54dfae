import { delimiter } from 'node:path'
import { expect, test } from 'vitest'
import { root, run } from '../support/installing.ts'
import { installFromCondaForge } from './conda-forge.ts'

const NEWEST = 26

test(`the unit tests pass on Node ${NEWEST}`, async () => {
  const bin = await installFromCondaForge(`nodejs=${NEWEST}`)
  const node = ['env', `PATH=${bin}${delimiter}${process.env.PATH}`, 'NO_COLOR=1', 'node']
  expect(await run(root, ...node, '--version')).toMatch(`v${NEWEST}.`)
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--project', 'unit']
  expect(await run(root, ...node, ...vitest)).toMatch(/Tests +\d+ passed/)
}, 900_000)
