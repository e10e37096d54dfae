import { randomBytes } from 'node:crypto'
import { PassThrough } from 'node:stream'
import { setTimeout } from 'node:timers/promises'
import { describe, expect, test, vi } from 'vitest'
import { PARTS_FOLDER } from '../../../lib/protocol/object/names.ts'
import { abortMultipartUploads, directAccessOf } from '../../../lib/stores/direct-access.ts'
import { s3Store } from '../../../lib/stores/s3/index.ts'
import { PART_SIZE } from '../../../lib/stores/s3/part-cutter.ts'
import { bucket } from '../../support/endpoint.ts'
import { STUB_CREDENTIALS } from '../../support/s3-browser-requests.ts'
import { inSeconds, join, postForm, stageJoined } from '../../support/s3-direct.ts'
import { SSE } from '../../support/s3-fields.ts'
import { aws, DIRECTORY_BUCKET } from '../../support/s3-profiles.ts'
import { errorAnswer, stubbedS3 } from '../../support/s3-stub.ts'
import { md5, newObject, read } from '../../support/store-contract.ts'

const first = randomBytes(PART_SIZE)
const second = randomBytes(PART_SIZE)
const last = randomBytes(10)
const whole = md5(Buffer.concat([first, second, last]))
const rest = [
  ['2', second.length],
  ['3', last.length],
]

const signForm = (store, properties, seconds = 60) =>
  directAccessOf(store).signForm(newObject(bucket, 'part', properties), 5, inSeconds(seconds))

async function withParts(options, properties) {
  const s3 = await stubbedS3(options)
  await s3.store.put(bucket, '2', second, properties)
  await s3.store.put(bucket, '3', last, properties)
  s3.calls.length = 0
  return s3
}

test('only the store itself has direct access', async () => {
  const { store } = await stubbedS3()
  expect(directAccessOf(store)).toBeDefined()
  expect(directAccessOf({ ...store })).toBeUndefined()
  expect(directAccessOf(Object.create(store))).toBeUndefined()
})

describe('signForm', () => {
  test("stores a private object in the service's bucket, encrypted as asked", async () => {
    const { store, objects } = await stubbedS3({ buckets: { [bucket]: 'theirs' } })
    const encryption = {
      method: 'aws:kms',
      kmsKeyId: 'k',
      context: { a: 'b' },
      bucketKeyEnabled: false,
    }
    expect(await postForm(await signForm(store, { contentType: 'a/b', encryption }), 'hello')).toBe(
      204,
    )
    expect(await store.head(bucket, 'part')).toMatchObject({
      acl: 'private',
      contentType: 'a/b',
      encryption: { method: 'aws:kms', kmsKeyId: 'k', bucketKeyEnabled: false },
    })
    expect(atob(objects.get('/theirs/part').headers[`${SSE}-context`])).toBe('{"a":"b"}')
  })

  test.each([
    ['another key', 'hello', { key: 'other' }, 403],
    ['another type', 'hello', { 'Content-Type': 'text/html' }, 403],
    ['an acl', 'hello', { acl: 'public-read' }, 403],
    ['fewer bytes', 'hell', {}, 400],
    ['more bytes', 'hello!', {}, 400],
  ])('is not good for %s', async (_, content, fields, status) => {
    const { store, objects } = await stubbedS3()
    expect(await postForm(await signForm(store), content, { fields })).toBe(status)
    expect(objects.size).toBe(0)
  })

  test('ends with temporary credentials, if they end first', async () => {
    const credentials = { ...STUB_CREDENTIALS, expiration: inSeconds(1000) }
    const { store } = await stubbedS3({ client: { credentials } })
    const lifeOf = async (seconds) => {
      const { fields } = await signForm(store, {}, seconds)
      return (Date.parse(JSON.parse(atob(fields.Policy)).expiration) - Date.now()) / 1000
    }
    for (const [asked, most] of [
      [600, 600],
      [5000, 1000],
    ]) {
      expect(await lifeOf(asked)).toBeLessThanOrEqual(most)
      expect(await lifeOf(asked)).toBeGreaterThan(most - 60)
    }
  })

  test('is refused for a directory bucket', async () => {
    const { store } = await stubbedS3({ buckets: { [bucket]: DIRECTORY_BUCKET } })
    await expect(signForm(store)).rejects.toThrow('directory bucket')
  })
})

describe('publicEndpoint', () => {
  test('is what forms and downloads are signed for, and the store does not call it', async () => {
    const outside = await stubbedS3()
    const { store, names } = await stubbedS3({ publicEndpoint: outside.endpoint })
    const object = await store.put(bucket, 'part', 'inner')
    expect(await postForm(await signForm(store), 'outer')).toBe(204)
    const url = await directAccessOf(store).signDownload(object, {}, inSeconds(60))
    expect(await (await fetch(url)).text()).toBe('outer')
    expect({ inside: names(), outside: outside.names() }).toEqual({
      inside: ['put'],
      outside: ['post', 'get'],
    })
  })

  test.each(['', 'files.example', 'ftp://files.example', 'https://a:b@files.example', 5])(
    'may not be %j',
    async (publicEndpoint) => {
      const { client } = await stubbedS3()
      expect(() => s3Store({ client, publicEndpoint })).toThrow('"publicEndpoint" must be')
    },
  )
})

describe('stageJoined', () => {
  test.each([
    ['S3', {}],
    ['AWS under KMS', { profile: aws({ kms: true }), forwardAcl: false }],
  ])('on %s copies the bytes of the parts, and nothing else', async (_, options) => {
    const added = {
      contentType: 'text/html',
      acl: 'public-read',
      metadata: { a: 'b' },
      tags: { c: 'd' },
    }
    const { store, names } = await withParts(options, added)
    const info = await join(store, { key: 'whole', contentType: 'video/mp4' }, first, rest)
    expect(names().filter((name) => /part/i.test(name))).toEqual(['part', 'copyPart', 'copyPart'])
    for (const { contentType, acl, metadata, tags, md5, etag } of [
      info,
      await store.head(bucket, 'whole'),
    ]) {
      expect({ contentType, acl, metadata, tags, md5, etag }).toEqual({
        contentType: 'video/mp4',
        acl: 'private',
        metadata: {},
        tags: {},
        md5: undefined,
        etag: info.etag,
      })
    }
    expect(md5(await read(store, bucket, 'whole'))).toBe(whole)
  })

  test.each([
    [501, 'NotImplemented'],
    [400, 'InvalidRequest'],
    [412, 'PreconditionFailed'],
  ])('streams a part whose copy is answered %i', async (status, code) => {
    const { store } = await withParts({ on: { copyPart: () => errorAnswer(status, code) } })
    await join(store, { key: 'whole' }, first, rest)
    expect(md5(await read(store, bucket, 'whole'))).toBe(whole)
  })

  test.each([
    ['is missing', [['none', 10]]],
    ['has another size', [['3', 11]]],
    ['goes just before its copy', [['3', 10]], true],
  ])('leaves nothing if a part %s', async (_, parts, goes) => {
    const on = { copyPart: () => void (goes && objects.delete(`/${bucket}/3`)) }
    const { store, objects, uploads } = await withParts({ on })
    await expect(join(store, { key: 'whole' }, first, parts)).rejects.toMatchObject({
      code: 'InvalidPart',
      reason: 'incomplete',
    })
    expect({ open: uploads.size, stored: await store.head(bucket, 'whole') }).toEqual({ open: 0 })
  })

  test('reports a failing service as one, and aborts', async () => {
    const { store, uploads } = await withParts({
      on: { copyPart: () => errorAnswer(500, 'InternalError') },
    })
    await expect(join(store, { key: 'whole' }, first, rest)).rejects.toMatchObject({ status: 503 })
    expect(uploads.size).toBe(0)
  })

  test('calls nothing if the first part fails', async () => {
    const { store, calls } = await withParts()
    const body = new PassThrough()
    const staging = stageJoined(store, { key: 'whole' }, body, rest)
    body.write(first)
    body.destroy(new Error('Wrong type'))
    await expect(staging).rejects.toThrow('Wrong type')
    expect(calls).toEqual([])
  })

  test('stops and aborts on its signal', async () => {
    const controller = new AbortController()
    const { store, uploads } = await withParts({
      on: { copyPart: () => controller.abort(new Error('Stop')) },
    })
    const { signal } = controller
    await expect(stageJoined(store, { key: 'whole' }, first, rest, { signal })).rejects.toThrow(
      'Stop',
    )
    expect(uploads.size).toBe(0)
  })

  test('keeps an existing object with ifAbsent', async () => {
    const { store, uploads } = await withParts()
    await store.put(bucket, 'whole', 'earlier')
    await expect(
      join(store, { key: 'whole' }, first, rest, { ifAbsent: true }),
    ).rejects.toMatchObject({ status: 412 })
    expect({ open: uploads.size, text: String(await read(store, bucket, 'whole')) }).toEqual({
      open: 0,
      text: 'earlier',
    })
  })

  test('copies four parts at once, with two calls and one report for each', async () => {
    let running = 0
    let most = 0
    async function copyPart() {
      most = Math.max(most, ++running)
      await vi.waitUntil(() => most >= 4, 20_000)
      await setTimeout(5)
      running--
    }
    const { store, calls, uploads } = await withParts({ on: { copyPart } })
    const onProgress = vi.fn()
    const staged = await stageJoined(store, { key: 'whole' }, first, Array(20).fill(rest[1]), {
      onProgress,
    })
    expect({ most, calls: calls.length, reports: onProgress.mock.calls.length }).toEqual({
      most: 4,
      calls: 2 + 2 * 20,
      reports: 21,
    })
    await staged.discard()
    expect(uploads.size).toBe(0)
  })
})

test("the clean-up aborts only the key's uploads of that time, on every page", async () => {
  const { store, client, uploads } = await stubbedS3({
    on: { listUploads: ({ query }) => query.set('max-uploads', 2) },
  })
  const key = 'a &é'
  const begin = async (Key, seconds) => {
    const { UploadId } = await client.createMultipartUpload({ Bucket: bucket, Key })
    uploads.get(UploadId).initiated = inSeconds(seconds)
    return UploadId
  }
  const kept = [await begin(key, -500), await begin(key, 500), await begin(`${key}b`, 0)]
  for (let count = 0; count < 5; count++) await begin(key, 0)
  await abortMultipartUploads(store, { bucket, key }, inSeconds(-100), inSeconds(100))
  expect([...uploads.keys()]).toEqual(kept)
})

test('for the parts folder, the clean-up covers every key in it', async () => {
  const { store, client, uploads } = await stubbedS3()
  for (const Key of [`${PARTS_FOLDER}1-a/00001`, `${PARTS_FOLDER}2-b/00007`, 'other']) {
    await client.createMultipartUpload({ Bucket: bucket, Key })
  }
  await abortMultipartUploads(store, { bucket, key: PARTS_FOLDER }, new Date(0), inSeconds(100))
  expect([...uploads.values()].map(({ path }) => path)).toEqual([`/${bucket}/other`])
})
