import { mkdirSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { run } from '../support/installing.ts'

const programs = join(tmpdir(), 'express-s3-post-programs')

// Only the mark tells a whole install from one that was cut short.
const INSTALL = `
  test -e "$1/.complete" && exit
  rm -rf "$1" &&
  micromamba create --yes --prefix "$1" --override-channels --channel conda-forge "$2" &&
  touch "$1/.complete"`

/** Installs a package, such as `nodejs=24`, once for all runs. Gives the folder of its programs. */
export async function installFromCondaForge(name) {
  const prefix = join(programs, name.replace(/\W/g, '-'))
  mkdirSync(programs, { recursive: true })
  // Overlapping runs take turns.
  await run(programs, 'flock', programs, 'sh', '-c', INSTALL, 'sh', prefix, name)
  return join(prefix, 'bin')
}
