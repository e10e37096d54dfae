import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { TSX } from '../support/process.ts'

const example = fileURLToPath(new URL('../../examples/s3.ts', import.meta.url))
const settings = {
  S3_ENDPOINT: 'http://127.0.0.1:1',
  S3_BUCKET: 'files',
  S3_ACCESS_KEY_ID: 'id',
  S3_SECRET_ACCESS_KEY: 'secret',
}

test.each(Object.keys(settings))('the S3 example does not start without %s', (name) => {
  const env = { ...settings, [name]: '', SECRET_ACCESS_KEY: 'secret', PORT: '0' }
  const run = spawnSync(process.execPath, [...TSX, example], {
    env,
    encoding: 'utf8',
    timeout: 25_000,
  })
  expect(run.stderr).toContain(`Set ${name}`)
  expect(run.status).toBe(1)
})
