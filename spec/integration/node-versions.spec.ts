import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { newProject, root, run } from '../support/installing.ts'

const scratch = mkdtempSync(join(tmpdir(), 's3-post-node-'))
afterAll(() => rmSync(scratch, { recursive: true, force: true }), 120_000)

const others = ['20', '22', '24'].filter((major) => !process.version.startsWith(`v${major}.`))

test.each(others)(
  'the unit tests pass on Node %s',
  async (major) => {
    // The npm package `node` fetches this one from an install script, which npm may not run.
    const binary = `node-${process.platform}-${process.arch}`
    const bin = join(await newProject(scratch, `${binary}@${major}`), 'node_modules', binary, 'bin')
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
