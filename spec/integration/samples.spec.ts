import { copyFileSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { temporaryDirectory } from '../support/endpoint.ts'
import { pages, root, run, samplesIn, STRICT } from '../support/installing.ts'

test("the manual's code samples, and callbacks on every router, compile under strict", async () => {
  const project = temporaryDirectory()
  const modules = join(project, 'node_modules')
  mkdirSync(modules)
  symlinkSync(root, join(modules, 'express-s3-post'), 'junction')
  for (const name of readdirSync(join(root, 'node_modules')).filter((name) => name[0] !== '.')) {
    symlinkSync(join(root, 'node_modules', name), join(modules, name), 'junction')
  }
  const write = (languages, extension) =>
    pages.flatMap((page) =>
      samplesIn(page, languages).map((code, index) => {
        const name = `${page.replace(/\W/g, '-')}-${index + 1}.${extension}`
        writeFileSync(join(project, name), `${code}\nexport {}`)
        return name
      }),
    )
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }')
  const files = [...write(['ts', 'js'], 'mts'), ...write(['tsx'], 'tsx')]
  expect(files.length).toBeGreaterThan(10)
  const typeTests = readdirSync(join(root, 'spec/fixtures')).filter((name) => name.endsWith('.mts'))
  for (const name of typeTests) copyFileSync(join(root, 'spec/fixtures', name), join(project, name))
  const tsc = join(root, 'node_modules/typescript/bin/tsc')
  const flags = [...STRICT, '--skipLibCheck', '--types', 'node', '--jsx', 'react-jsx']
  expect(await run(project, process.execPath, tsc, ...flags, ...files, ...typeTests)).toBe('')
}, 180_000)
