import express from 'express'
import request from 'supertest'
import { describe, expect, test } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { postForm, readError } from '../../lib/testing/index.ts'
import { bucket, credentials } from '../support/endpoint.ts'

describe.each(['xml', 'json'])('postForm and readError, with %s errors', (errorFormat) => {
  const store = s3.memoryStore()
  const app = express().use('/photos', s3.s3Post({ bucket, credentials, store, errorFormat }))
  const form = s3.createForm({
    url: 'https://elsewhere.invalid/photos',
    bucket,
    credentials,
    key: '${filename}',
    fields: { acl: 'private' },
  })

  test('upload', async () => {
    const response = await postForm(request.agent(app), form, {
      file: Buffer.of(1, 2),
      filename: 'é.bin',
    }).expect(204)
    expect((await store.head(bucket, 'é.bin')).size).toBe(2)
    expect(() => readError(response)).toThrow('status 204')
  })

  test.each([
    [{ ACL: '<&>' }, 'is "<&>"'],
    [{ acl: undefined }, 'absent'],
    [{ other: '' }, 'needs a condition'],
  ])('change the fields by %j, and read the refusal of a large file', async (fields, hint) => {
    const response = await postForm(request(app), form, { fields, file: Buffer.alloc(20_000_000) })
    expect(readError(response)).toMatchObject({
      Code: 'AccessDenied',
      Hint: expect.stringContaining(hint),
    })
  })
})
