import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { root, run } from '../../support/installing.ts'

const here = fileURLToPath(new URL('.', import.meta.url))

/** Installs the hosts' packages and the built package into `project`. */
export async function installHosts(project) {
  const npm = (...args) =>
    run(project, 'npm', ...args, '--prefer-offline', '--no-audit', '--ignore-scripts')
  for (const file of ['package.json', 'package-lock.json'])
    cpSync(join(here, file), join(project, file))
  await npm('ci')

  const built = join(project, 'built')
  mkdirSync(built)
  cpSync(join(root, 'dist'), join(built, 'dist'), { recursive: true })
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  writeFileSync(join(built, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }))
  await npm('install', '--no-save', '--install-links', built)

  cpSync(join(here, 'apps'), join(project, 'apps'), { recursive: true })
  writeFileSync(join(project, 'page.ejs'), 'own answer')
}

/** Compiles an app to one file, which leaves packages out unless `options` say otherwise. */
export async function compileApp(project, app, { format = 'esm', ...options } = {}) {
  const outfile = join(project, `${app}.${format === 'esm' ? 'mjs' : 'cjs'}`)
  await build({
    entryPoints: [join(project, 'apps', `${app}.ts`)],
    outfile,
    bundle: true,
    platform: 'node',
    packages: 'external',
    logLevel: 'error',
    format,
    ...options,
  })
  return outfile
}

/** A runtime's program, from its maker's package for this platform. */
export function programIn(project, scope, path) {
  const folder = join(project, 'node_modules', scope)
  const [name] = readdirSync(folder).filter((name) => !name.includes('musl'))
  return join(folder, name, path)
}
