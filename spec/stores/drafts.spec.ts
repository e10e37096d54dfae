import { writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import request from 'supertest'
import { expect, onTestFinished, test, vi } from 'vitest'
import { postFile } from '../../lib/testing/index.ts'
import { temporaryDirectory } from '../support/endpoint.ts'
import { listen } from '../support/http.ts'
import { root, samplesIn } from '../support/installing.ts'

/** The guide's app, with a login that believes a header. */
async function startSample() {
  const directory = temporaryDirectory()
  const file = join(directory, 'sample.ts')
  const code = samplesIn('docs/guides/drafts.md')[0]
    .replace("'express'", JSON.stringify(createRequire(import.meta.url).resolve('express')))
    .replace("'express-s3-post'", JSON.stringify(join(root, 'lib/index.ts')))
    .replace("'uploads'", JSON.stringify(join(directory, 'uploads')))
    .replace(/^declare function userIdOf.*/m, 'const userIdOf = (req) => req.headers.user')
    .replace(/^declare function savePost.*/m, 'const savePost = async () => {}')
  writeFileSync(file, `${code}\nexport { app }`)
  vi.stubEnv('UPLOAD_SECRET', 'a secret that is long enough')
  onTestFinished(() => void vi.unstubAllEnvs())
  const url = await listen((await import(file)).app)
  return (user) => request.agent(url).set(user ? { user } : {})
}

test("the drafts guide saves a user's own upload once, and nobody else's", async () => {
  const as = await startSample()
  const save = (user, key) => as(user).post('/posts').send({ key })
  const upload = await postFile(as('12'), '/attachments', {
    file: Buffer.from('a'),
    filename: 'a.txt',
  })
  const { key } = upload.body
  expect(upload.headers['x-amz-expiration']).toContain('expiry-date')

  expect((await save('1', key)).status).toBe(403)
  expect((await save('1', `tmp/1/../../${key}`)).status).toBe(400)
  const saved = await save('12', key)
  expect([saved.status, (await save('12', key)).status]).toEqual([201, 404])

  const readAs = (user) => as(user).get(`/attachments/${saved.body.key}`)
  const reads = await Promise.all(['12', '1', undefined].map(readAs))
  expect(reads.map(({ status }) => status)).toEqual([200, 403, 403])
  expect(reads[0].headers).not.toHaveProperty('x-amz-expiration')
})
