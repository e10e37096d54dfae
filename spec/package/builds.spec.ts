import { createRequire } from 'node:module'
import express from 'express'
import { expect, test } from 'vitest'
import * as source from '../../lib/index.ts'
import { bucket, credentials, sign } from '../support/endpoint.ts'
import { listen, post } from '../support/http.ts'

const commonJs = createRequire(import.meta.url)('express-s3-post')

test('the public names', () => {
  const names =
    `S3Error commitFile createForm createLink decodePolicy diskStore enforceConditions getUpload
    memoryLedger memoryStore multerStorage policyStorage readForm renderForm respondError
    respondSuccess s3Post serveObjects storeFile uploadRoute verifySignature`.split(/\s+/)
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
