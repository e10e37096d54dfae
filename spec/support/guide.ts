import { createRequire } from 'node:module'
import { compileFunction } from 'node:vm'
import { transformSync } from 'esbuild'
import * as lib from '../../lib/index.ts'
import { samplesIn } from './installing.ts'

const require = createRequire(import.meta.url)

/**
 * Runs a guide's first sample, and gives what it exports. `declared` has the values that it only
 * declares, and `modules` stands in for its imports.
 */
export function runGuide(name, declared, modules) {
  const [sample] = samplesIn(`docs/guides/${name}.md`)
  const { code } = transformSync(sample, { loader: 'ts', format: 'cjs' })
  const known = { 'express-s3-post': lib, ...modules }
  const scope = {
    module: { exports: {} },
    require: (id) => known[id] ?? require(id),
    process: { env: { UPLOAD_SECRET: 'a secret that is long enough' } },
    ...declared,
  }
  compileFunction(code, Object.keys(scope))(...Object.values(scope))
  return scope.module.exports
}

/** A login that believes a header. */
export const userIdOf = (req) => req.headers.user
