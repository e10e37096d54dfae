import { randomBytes } from 'node:crypto'
import express from 'express'
import multer from 'multer'
import { describe, expect, test, vi } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { bucket, credentials, sign } from '../support/endpoint.ts'
import { begin, listen, post, send } from '../support/http.ts'
import { aroundFile, bytesOf, closing, fieldParts, filePart, part } from '../support/multipart.ts'
import { collectWarnings, spiedStore } from '../support/spies.ts'
import { md5 } from '../support/store-contract.ts'

const { commitFile, decodePolicy, enforceConditions, policyStorage, readForm, verifySignature } = s3
const checks = () => [
  readForm({ bucket }),
  verifySignature({ credentials }),
  decodePolicy(),
  enforceConditions(),
]
const ownMulter = (store, options) =>
  multer({ storage: policyStorage({ store }), ...options }).single('file')
const large = randomBytes(2_000_000)

async function route(...steps) {
  const errors = []
  const onError = (error) => errors.push(error.message)
  const url = await listen(
    express().post('/', ...steps, s3.respondSuccess(), s3.respondError({ onError })),
  )
  return { url, errors }
}

test('the policy may be decoded before the signature is verified', async () => {
  const [form, signature, policy, conditions] = checks()
  const { url } = await route(
    form,
    policy,
    signature,
    conditions,
    s3.storeFile({ store: s3.memoryStore() }),
  )
  expect((await post(url, sign())).status).toBe(204)
})

test('after readForm, a stock multer sees one ordinary file', async () => {
  const describeFile = ({ file, body }, res) =>
    res.json([file.originalname, file.mimetype, md5(file.buffer), body])
  const { url } = await route(readForm({ bucket }), multer().single('file'), describeFile)
  const after = part('Content-Disposition: form-data; name="submit"; filename="submit"', 'x')
  const body = (file) => bytesOf(fieldParts({ key: 'a' }), filePart(large, file), after, closing())
  const seen = async (file) => JSON.parse((await send(url, body(file))).text)
  expect(await seen({ filename: 'é (1).png', type: 'image/png' })).toEqual([
    'é (1).png',
    'image/png',
    md5(large),
    {},
  ])
  expect(await seen({ filename: null })).toEqual([
    'blob',
    'application/octet-stream',
    md5(large),
    {},
  ])
})

describe('it fails closed', () => {
  test.each([...['readForm', 'verifySignature', 'decodePolicy', 'enforceConditions'].entries()])(
    'without step %i, %s',
    async (index, name) => {
      const store = spiedStore()
      for (const storing of [[s3.storeFile({ store })], [ownMulter(store), commitFile()]]) {
        const { url, errors } = await route(...checks().toSpliced(index, 1), ...storing)
        expect((await post(url, sign())).status).toBe(500)
        expect(errors).toEqual([expect.stringContaining(`needs ${name}()`)])
      }
      expect(store.calls).toEqual([])
    },
  )

  test.each([
    ['multer alone', (store) => [ownMulter(store)], 'readForm()'],
    ['no storing step', () => checks(), 'storeFile()'],
    [
      'another engine',
      () => [...checks(), multer().single('file'), commitFile()],
      'policyStorage()',
    ],
    ['readForm twice', () => [...checks(), readForm({ bucket })], 'already'],
  ])('with %s', async (_, steps, named) => {
    const { url, errors } = await route(...steps(s3.memoryStore()))
    expect([(await post(url, sign())).status, errors]).toEqual([
      500,
      [expect.stringContaining(named)],
    ])
  })

  test('when an error handler swallows the refusal', async () => {
    const store = spiedStore()
    const swallow = (error, req, res, next) => next()
    const { url } = await route(
      ...checks(),
      enforceConditions({ conditions: [{ key: 'no' }] }),
      swallow,
      s3.storeFile({ store }),
    )
    expect([(await post(url, sign())).status, store.calls]).toEqual([403, []])
  })

  test('a second enforceConditions cannot widen the first', async () => {
    const store = s3.memoryStore()
    const { url } = await route(
      ...checks(),
      enforceConditions({ maxFileSize: 1 }),
      enforceConditions(),
      s3.storeFile({ store }),
    )
    expect((await post(url, sign())).error.Code).toBe('EntityTooLarge')
  })

  test('an unsigned form passes neither session nor singleUse', async () => {
    const store = s3.memoryStore()
    for (const [signature, storage] of [
      [{ session: () => 'id' }, {}],
      [{}, { singleUse: s3.memoryLedger() }],
    ]) {
      const steps = checks().with(1, verifySignature({ anonymous: true, ...signature }))
      const { url } = await route(...steps, s3.storeFile({ store, ...storage }))
      expect((await post(url, { key: 'a' })).status).toBe(403)
    }
  })
})

describe("the user's own multer", () => {
  test('stages; commitFile publishes and fills in req.file', async () => {
    const store = s3.memoryStore()
    const seen = []
    const look = async (req, res, next) => {
      seen.push({
        file: { ...req.file },
        note: req.body.note,
        visible: !!(await store.head(bucket, 'file.txt')),
      })
      next()
    }
    const { url } = await route(...checks(), ownMulter(store), look, commitFile(), look)
    await post(url, sign({ fields: { note: 'n' } }), large, { filename: 'é.bin' })
    const file = { fieldname: 'file', originalname: 'é.bin', size: large.length }
    expect(seen).toMatchObject([
      { file, note: 'n', visible: false },
      { file: { ...file, bucket, key: 'file.txt', etag: md5(large) }, note: 'n', visible: true },
    ])
  })

  test.each([
    ['its fileSize limit', { limits: { fileSize: 1000 } }, 'EntityTooLarge'],
    [
      'a fileFilter error',
      { fileFilter: (req, file, done) => done(new s3.S3Error('AccessDenied')) },
      'AccessDenied',
    ],
    ['its files limit', { limits: { files: 0 } }, 'InvalidArgument'],
  ])('refuses by %s before the body ends, and nothing is stored', async (_, options, code) => {
    const store = spiedStore()
    const { url } = await route(...checks(), ownMulter(store, options), commitFile())
    const { req, response } = begin(url)
    req.write(bytesOf(aroundFile(sign()).head, large))
    expect((await response).error.Code).toBe(code)
    expect(store.calls).not.toContain('commit')
  })

  test('a file one byte over its fileSize limit is not stored cut short', async () => {
    const store = spiedStore()
    const slowFilter = (req, file, done) => setTimeout(done, 10, null, true)
    for (const fileFilter of [undefined, slowFilter]) {
      const { url } = await route(
        ...checks(),
        ownMulter(store, { limits: { fileSize: 4 }, fileFilter }),
        commitFile(),
      )
      expect((await post(url, sign(), '12345')).error.Code).toBe('EntityTooLarge')
      expect(store.calls).not.toContain('commit')
    }
  })

  test('a file that its fileFilter skips is a 400', async () => {
    const fileFilter = (req, file, done) => done(null, false)
    const { url } = await route(
      ...checks(),
      ownMulter(s3.memoryStore(), { fileFilter }),
      commitFile(),
    )
    expect((await post(url, sign(), large)).error.Hint).toContain('skipped')
  })

  test.each([
    ['passes an error', (req, res, next) => next(new s3.S3Error('AccessDenied'))],
    ['answers', (req, res) => res.sendStatus(403)],
    ['answers and carries on', (req, res, next) => (res.sendStatus(403), next())],
  ])('a check before commitFile that %s discards the file', async (_, check) => {
    const warnings = collectWarnings()
    const store = spiedStore()
    const { url } = await route(...checks(), ownMulter(store), check, commitFile())
    expect((await post(url, sign())).status).toBe(403)
    await vi.waitFor(() => expect(store.calls).toEqual(['stage', 'discard']))
    expect(warnings).toEqual([])
  })

  test('a success with no commitFile discards the file, and warns', async () => {
    const warnings = collectWarnings()
    const store = spiedStore()
    const { url } = await route(...checks(), ownMulter(store), (req, res) => res.sendStatus(200))
    await post(url, sign())
    await vi.waitFor(() => expect(store.calls).toEqual(['stage', 'discard']))
    expect(warnings).toEqual([expect.stringContaining('commitFile()')])
  })
})
