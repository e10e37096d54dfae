import { mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { root } from './installing.ts'

const compiled = new Map()

/**
 * Turns a script into JavaScript that plain Node runs, and gives that file's path.
 * A loader such as tsx would add a thread, descriptors and memory to the process under test.
 */
export function compile(url) {
  const script = fileURLToPath(url)
  if (compiled.has(script)) return compiled.get(script)
  const { outputFiles } = buildSync({
    entryPoints: [script],
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    write: false,
  })
  // Inside the project, so that it finds the package and its dependencies by name.
  mkdirSync(join(root, 'build'), { recursive: true })
  const path = join(root, 'build', `${relative(root, script).replace(/\W/g, '-')}.mjs`)
  // Another test file may be running the same script.
  writeFileSync(`${path}.${process.pid}`, outputFiles[0].contents)
  renameSync(`${path}.${process.pid}`, path)
  compiled.set(script, path)
  return path
}
