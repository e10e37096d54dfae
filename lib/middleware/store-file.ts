import type { IncomingMessage } from 'node:http'
import multer from 'multer'
import { resolveOptions, type StorageOptions } from '../engine/options.js'
import { createEngine } from '../engine/policy-storage.js'
import type { AppRequest, Middleware } from '../request/app-types.js'
import { refuse } from '../request/refuse.js'
import { stateOf } from '../request/upload-state.js'
import { commitFile } from './commit-file.js'
import { chain, step } from './step.js'

const STEP = 'storeFile()'

/** Streams the file through multer into the store, and commits it once the request has passed. */
export function storeFile<Req extends IncomingMessage = AppRequest>(
  options: StorageOptions<Req>,
): Middleware {
  const storage = createEngine(resolveOptions('storeFile', options))
  // Multer is typed for Express, but uses nothing that a plain request lacks.
  const parse = multer({ storage: storage }).single('file') as unknown as Middleware

  return chain([
    step((req) => void stateOf(req, STEP).need('checked', STEP)),
    (req, res, next) => parse(req, res, (error) => (error ? refuse(req, error, next) : next())),
    commitFile(),
  ])
}
