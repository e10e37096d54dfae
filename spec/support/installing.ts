import { execFile } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const root = fileURLToPath(new URL('../..', import.meta.url))

/** Runs a command to its end, and fails with all that it printed. */
export async function run(cwd, command, ...args) {
  // Without this project's npm and vitest settings, as in a user's own terminal.
  const own = /^(npm_(package|lifecycle|config_local_prefix)|VITEST|NODE_ENV)/
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !own.test(name)))
  try {
    const { stdout, stderr } = await promisify(execFile)(command, args, {
      cwd,
      env,
      maxBuffer: 1e8,
    })
    return stdout + stderr
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error })
  }
}

/** An empty project under `parent`, with these packages installed. */
export async function newProject(parent, ...packages) {
  const directory = mkdtempSync(join(parent, 'project-'))
  writeFileSync(join(directory, 'package.json'), '{ "private": true }')
  await run(directory, 'npm', 'install', '--prefer-offline', '--no-audit', ...packages)
  return directory
}

/** The README and every page under docs/, by path. */
export const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]

/** The code blocks of a Markdown file in this project that are in one of these languages. */
export const samplesIn = (file, languages = ['ts', 'js']) =>
  [...readFileSync(join(root, file), 'utf8').matchAll(/^```(\w*)\n(.*?)^```$/gms)]
    .filter(([, language]) => languages.includes(language))
    .map(([, , code]) => code)

export const STRICT = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'es2023']
