import { copyFileSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { temporaryDirectory } from '../support/endpoint.ts'
import { root, run, samplesIn, STRICT } from '../support/installing.ts'

test("the manual's code samples, and callbacks on every router, compile under strict", async () => {
  const project = temporaryDirectory()
  const modules = join(project, 'node_modules')
  mkdirSync(modules)
  symlinkSync(root, join(modules, 'express-s3-post'), 'junction')
  for (const name of readdirSync(join(root, 'node_modules')).filter((name) => name[0] !== '.')) {
    symlinkSync(join(root, 'node_modules', name), join(modules, name), 'junction')
  }
  const docs = readdirSync(join(root, 'docs'), { recursive: true }).filter((name) =>
    name.endsWith('.md'),
  )
  const files = ['README.md', ...docs.map((name) => `docs/${name}`)].flatMap((page) =>
    samplesIn(page).map((code, index) => {
      const name = `${page.replace(/\W/g, '-')}-${index + 1}.mts`
      writeFileSync(join(project, name), `${code}\nexport {}`)
      return name
    }),
  )
  copyFileSync(join(root, 'spec/fixtures/types.mts'), join(project, 'types.mts'))
  expect(files.length).toBeGreaterThan(10)
  const tsc = join(root, 'node_modules/typescript/bin/tsc')
  const flags = [...STRICT, '--skipLibCheck', '--types', 'node']
  expect(await run(project, process.execPath, tsc, ...flags, ...files, 'types.mts')).toBe('')
}, 180_000)
