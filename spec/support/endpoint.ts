import { createHmac } from 'node:crypto'
import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, relative } from 'node:path'
import express from 'express'
import { onTestFinished } from 'vitest'
import { createForm, memoryStore, s3Post } from '../../lib/index.ts'
import { listen, post } from './http.ts'
import { read } from './store-contract.ts'

export const bucket = 'photos'
export const credentials = { accessKeyId: 'test-id', secretAccessKey: 'test-secret-key' }

export const sign = (options) =>
  createForm({ url: '/photos', bucket, credentials, key: 'file.txt', ...options }).fields

/** Signs any policy text with version 2, without the package's own signer. */
export function signText(policy, { encoded = Buffer.from(policy).toString('base64') } = {}) {
  const signature = createHmac('sha1', credentials.secretAccessKey).update(encoded).digest('base64')
  return { AWSAccessKeyId: credentials.accessKeyId, policy: encoded, signature }
}

export const FAR_FUTURE = '2099-01-01T00:00:00Z'

/** A form with any key, whose policy has these further conditions. */
export function signConditions(...conditions) {
  const all = [{ bucket }, ['starts-with', '$key', ''], ...conditions]
  return {
    key: 'file.txt',
    ...signText(JSON.stringify({ expiration: FAR_FUTURE, conditions: all })),
  }
}

/** A form that may carry these fields, whatever their values. */
export const signAnything = (fields) => ({
  ...signConditions(...Object.keys(fields).map((name) => ['starts-with', `$${name}`, ''])),
  ...fields,
})

/** An Express app with `s3Post` at /photos. `errors` is what reached `onError`. */
export async function endpoint(
  { store = memoryStore(), ...options } = {},
  { before, after, prepare } = {},
) {
  const errors = []
  const app = express()
  const onError = options.passErrors ? undefined : (error) => errors.push(error)
  before?.(app)
  app.use('/photos', s3Post({ bucket, credentials, store, onError, ...options }))
  after?.(app)
  const url = `${await listen(app, prepare)}/photos`
  return {
    url,
    store,
    errors,
    post: (...rest) => post(url, ...rest),
    head: (key = 'file.txt') => store.head(bucket, key),
    text: async (key = 'file.txt') => (await read(store, bucket, key))?.toString(),
  }
}

export function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 's3-post-'))
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }))
  return directory
}

/** Every file below a directory, by relative path. */
export const filesIn = (directory) =>
  readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => !entry.isDirectory())
    .map((entry) => relative(directory, join(entry.parentPath, entry.name)))
    .sort()

export const stagedIn = (directory) =>
  filesIn(directory).filter((path) => path.startsWith('.s3-post/staging/'))

export const recordsIn = (directory) =>
  filesIn(directory).filter((path) => path.startsWith('.s3-post/records/'))
