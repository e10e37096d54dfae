import { existsSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { run } from '../support/installing.ts'

/** Installs a package, such as `nodejs=24`, once for all runs. Gives the folder of its programs. */
export async function installFromCondaForge(name) {
  const prefix = join(tmpdir(), 'express-s3-post-programs', name.replace(/\W/g, '-'))
  const complete = join(prefix, '.complete')
  if (!existsSync(complete)) {
    const channel = ['--override-channels', '--channel', 'conda-forge']
    await run(tmpdir(), 'micromamba', 'create', '--yes', '--prefix', prefix, ...channel, name)
    writeFileSync(complete, '')
  }
  return join(prefix, 'bin')
}
