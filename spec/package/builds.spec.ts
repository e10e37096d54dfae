import { copyFileSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import express from 'express'
import { expect, test } from 'vitest'
import * as source from '../../lib/index.ts'
import { bucket, credentials, sign, temporaryDirectory } from '../support/endpoint.ts'
import { listen, post } from '../support/http.ts'
import { root, run, samplesIn, STRICT } from '../support/installing.ts'

const commonJs = createRequire(import.meta.url)('express-s3-post')

test('the public names', () => {
  const names = `S3Error commitFile createForm decodePolicy diskStore enforceConditions getUpload
    memoryLedger memoryStore policyStorage readForm renderForm respondError respondSuccess s3Post
    serveObjects storeFile verifySignature`.split(/\s+/)
  expect([source, commonJs].map((build) => Object.keys(build).sort())).toEqual([names, names])
})

test('two copies of the package share a request and its errors', async () => {
  const refuseLarge = (req, res, next) =>
    next(
      commonJs.getUpload(req).key === 'large' ? new commonJs.S3Error('EntityTooLarge') : undefined,
    )
  const app = express().post(
    '/',
    source.readForm({ bucket }),
    commonJs.verifySignature({ credentials }),
    source.decodePolicy(),
    commonJs.enforceConditions(),
    refuseLarge,
    commonJs.storeFile({ store: source.memoryStore() }),
    source.respondSuccess(),
    source.respondError(),
  )
  const url = await listen(app)
  expect((await post(url, sign())).status).toBe(204)
  expect((await post(url, sign({ key: 'large' }))).error.Code).toBe('EntityTooLarge')
  expect(new commonJs.S3Error('AccessDenied')).toBeInstanceOf(source.S3Error)
  expect(new source.S3Error('AccessDenied')).not.toBeInstanceOf(class extends source.S3Error {})
})

test("the manual's code samples, and callbacks on every router, compile under strict", async () => {
  const project = temporaryDirectory()
  const modules = join(project, 'node_modules')
  mkdirSync(modules)
  symlinkSync(root, join(modules, 'express-s3-post'), 'junction')
  for (const name of readdirSync(join(root, 'node_modules')).filter((name) => name[0] !== '.')) {
    symlinkSync(join(root, 'node_modules', name), join(modules, name), 'junction')
  }
  const docs = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'))
  const files = ['README.md', ...docs.map((name) => `docs/${name}`)].flatMap((page) =>
    samplesIn(page).map((code, index) => {
      const name = `${page.replace(/\W/g, '-')}-${index + 1}.mts`
      writeFileSync(join(project, name), `${code}\nexport {}`)
      return name
    }),
  )
  copyFileSync(join(root, 'spec/fixtures/types.mts'), join(project, 'types.mts'))
  expect(files.length).toBeGreaterThan(10)
  const tsc = join(root, 'node_modules/typescript/bin/tsc')
  const flags = [...STRICT, '--skipLibCheck', '--types', 'node']
  expect(await run(project, process.execPath, tsc, ...flags, ...files, 'types.mts')).toBe('')
}, 180_000)
