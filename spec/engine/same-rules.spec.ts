// One table of cases through every way to take a form, so that they cannot drift apart.
import { createHash, randomBytes } from 'node:crypto'
import express from 'express'
import multer from 'multer'
import { describe, expect, test } from 'vitest'
import * as s3 from '../../lib/index.ts'
import { encryptedStore } from '../../lib/stores/encrypted/index.ts'
import { bucket, credentials, sign, stagedIn, temporaryDirectory } from '../support/endpoint.ts'
import { listen, post } from '../support/http.ts'
import { PNG, routeClient } from '../support/route.ts'
import { never, spiedStore } from '../support/spies.ts'
import { read } from '../support/store-contract.ts'

const key = 'a.png'

const signed = (url, { fields, size }) => ({
  form: async () =>
    sign({ key, fields, conditions: size ? [['content-length-range', size, size]] : [] }),
  post: (form, content) => post(url, form, content, { filename: key }),
})

const steps =
  (storing) =>
  async ({ maxFileSize, onError, ...storage }, form) => {
    const app = express().post(
      '/',
      s3.readForm({ bucket }),
      s3.verifySignature({ credentials }),
      s3.decodePolicy(),
      s3.enforceConditions({ maxFileSize }),
      storing(storage),
      s3.respondSuccess(),
      s3.respondError({ onError }),
    )
    return signed(await listen(app), form)
  }

const WAYS = {
  s3Post: async (options, form) =>
    signed(await listen(s3.s3Post({ bucket, credentials, ...options })), form),
  'the steps': steps(s3.storeFile),
  "the steps around the app's multer": steps((options) => [
    multer({ storage: s3.policyStorage(options) }).single('file'),
    s3.commitFile(),
  ]),
  async uploadRoute(options, { fields, size }) {
    const authorizeUpload = () => ({ key, fields })
    const client = routeClient(
      await listen(s3.uploadRoute({ bucket, credentials, authorizeUpload, ...options })),
    )
    return { form: () => client.form({ name: key, size }), post: client.post }
  },
}

const digest = (algorithm, content) => createHash(algorithm).update(content).digest('base64')
const refuse = () => Promise.reject(new s3.S3Error('Infected', { status: 422 }))
const fail = () => Promise.reject(Object.assign(new Error('Down'), { status: 403 }))
const once = (work) => {
  let calls = 0
  return () => ++calls === 1 && work()
}
const upper = (stream) => ({ body: stream.map((chunk) => String(chunk).toUpperCase()) })
const keys = [{ id: 'one', key: randomBytes(32) }]

/** `posts` are the files sent with one form, and `answers` their codes. `stored` is the key's content after. */
const CASES = {
  'a file': { answers: ['ok'], stored: 'hello' },
  'an empty file': { posts: [''], answers: ['ok'], stored: '' },
  'a file over maxFileSize': { options: () => ({ maxFileSize: 4 }), answers: ['EntityTooLarge'] },
  'files of the wrong size': {
    size: 5,
    posts: ['four', 'sixsix'],
    answers: ['EntityTooSmall', 'EntityTooLarge'],
  },
  'Content-MD5': {
    fields: { 'Content-MD5': digest('md5', 'hello') },
    posts: ['other', 'hello'],
    answers: ['BadDigest', 'ok'],
    stored: 'hello',
  },
  'a checksum': {
    fields: { 'x-amz-checksum-sha256': digest('sha256', 'hello') },
    posts: ['other', 'hello'],
    answers: ['BadDigest', 'ok'],
    stored: 'hello',
  },
  allowedTypes: {
    options: () => ({ allowedTypes: ['image/*'] }),
    posts: ['<html>', PNG],
    answers: ['InvalidArgument', 'ok'],
    stored: PNG,
  },
  'an inspect that refuses': { options: () => ({ inspect: refuse }), answers: ['Infected'] },
  'an onProgress that refuses': { options: () => ({ onProgress: refuse }), answers: ['Infected'] },
  'a transform': { options: () => ({ transform: upper }), answers: ['ok'], stored: 'HELLO' },
  'a transform that refuses': { options: () => ({ transform: refuse }), answers: ['Infected'] },
  'a taken key': { taken: true, answers: ['ok'], stored: 'hello' },
  'a taken key with overwrite: false': {
    taken: true,
    options: () => ({ overwrite: false }),
    answers: ['PreconditionFailed'],
    stored: 'earlier',
  },
  'a key whose object cannot be read': {
    taken: true,
    encrypted: true,
    answers: ['ok'],
    stored: 'hello',
  },
  'the same with overwrite: false': {
    taken: true,
    encrypted: true,
    options: () => ({ overwrite: false }),
    answers: ['PreconditionFailed'],
    stored: 'earlier',
    faults: 1,
  },
  'singleUse after a delete': {
    options: () => ({ singleUse: s3.memoryLedger() }),
    posts: ['hello', 'again'],
    deletes: true,
    answers: ['ok', 'AccessDenied'],
  },
  'singleUse after a refusal': {
    options: () => ({ singleUse: s3.memoryLedger(), inspect: once(refuse) }),
    posts: ['first', 'hello'],
    answers: ['Infected', 'ok'],
    stored: 'hello',
  },
  'a ledger that is down': {
    options: () => ({ singleUse: { claim: fail, release: fail } }),
    answers: ['ServiceUnavailable'],
    faults: 1,
  },
  'a stage that fails': { before: () => ({ stage: fail }), answers: ['InternalError'], faults: 1 },
  'a commit that fails, which frees its form and its slot': {
    before: () => ({ commit: once(fail) }),
    options: () => ({ singleUse: s3.memoryLedger(), maxConcurrentUploads: 1 }),
    posts: ['first', 'hello'],
    answers: ['InternalError', 'ok'],
    stored: 'hello',
    faults: 1,
  },
  'a store that hangs': {
    before: () => ({ stage: never }),
    options: () => ({ storeTimeout: 50 }),
    answers: ['ServiceUnavailable'],
    faults: 1,
  },
  'encryption that the store lacks': {
    fields: { 'x-amz-server-side-encryption': 'AES256' },
    answers: ['InvalidArgument'],
  },
}

describe.each(Object.keys(WAYS))('%s', (way) => {
  test.each(Object.keys(CASES))('%s', async (name) => {
    const {
      options,
      before,
      posts = ['hello'],
      answers,
      stored,
      faults = 0,
      ...setUp
    } = CASES[name]
    const directory = temporaryDirectory()
    const disk = s3.diskStore({ directory, durable: false })
    if (setUp.taken) await disk.put(bucket, key, 'earlier')
    const inner = setUp.encrypted ? encryptedStore(disk, { keys }) : disk
    const errors = []
    const onError = (error) => errors.push(error)
    const app = await WAYS[way](
      { store: spiedStore(before?.(), inner), onError, ...options?.() },
      setUp,
    )

    const form = await app.form()
    const codes = []
    for (const content of posts) {
      const { status, error } = await app.post(form, content)
      codes.push(status < 300 ? 'ok' : error.Code)
      if (setUp.deletes) await disk.delete(bucket, key)
    }
    const content = await read(codes.includes('ok') ? inner : disk, bucket, key)
    expect({ codes, content, faults: errors.length, staged: stagedIn(directory) }).toEqual({
      codes: answers,
      content: stored === undefined ? undefined : Buffer.from(stored),
      faults,
      staged: [],
    })
  })
})
