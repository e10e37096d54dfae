import { randomBytes, randomUUID } from 'node:crypto'
import { request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { describe, expect, onTestFinished, test } from 'vitest'
import { MAX_OPEN_DOWNLOADS } from '../../lib/stores/s3/download.ts'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { PART_SIZE } from '../../lib/stores/s3/part-cutter.ts'
import { bucket, endpoint, sign } from '../support/endpoint.ts'
import { listen } from '../support/http.ts'
import { s3Client } from '../support/s3-client.ts'
import { kmsFields, tagging } from '../support/s3-fields.ts'
import { keysIn, md5, read, storeContract } from '../support/store-contract.ts'
import { bucketTests } from './s3-bucket-tests.ts'

const large = randomBytes(PART_SIZE + 100_000)
const SIZES = [
  ['small', large.subarray(0, 100_000)],
  ['large', large],
]

/**
 * Passes requests on to a server, after `change(req, body)` has had its way with each.
 * Like nginx, it hides the Server header.
 */
const proxyTo = ({ endpoint: address }, change) =>
  listen(async (req, res) => {
    const body = await buffer(req)
    await change(req, body)
    const { method, headers, url: path } = req
    const onward = request(address, { method, headers, path, agent: false }, (answer) => {
      delete answer.headers.server
      answer.pipe(res.writeHead(answer.statusCode, answer.headers))
    })
    onward.on('error', () => res.destroy()).end(body)
  })

/**
 * What s3Store must do on every real server. `open` gives the `server`, a `client` and a `Bucket`.
 * `kms` is what the server does with aws:kms, and the other options are the contract's.
 */
export function serviceTests(name, open, { kms, ...exceptions }) {
  function newStore(settings, address, Bucket = open().Bucket) {
    const { server } = open()
    const client = s3Client({ ...server, ...address }, settings)
    onTestFinished(() => client.destroy())
    return { client, store: s3Store({ client, buckets: { [bucket]: Bucket } }) }
  }

  async function readBack(Key) {
    const { client, Bucket } = open()
    try {
      return await buffer((await client.getObject({ Bucket, Key })).Body)
    } catch (error) {
      if (error.name === 'NoSuchKey') return undefined
      throw error
    }
  }

  async function leftovers() {
    const { client, Bucket } = open()
    return (await client.listMultipartUploads({ Bucket })).Uploads ?? []
  }

  storeContract(name, () => ({ ...newStore(), bucket, readBack, leftovers, ...exceptions }))

  const withoutServerHeader = async () =>
    newStore({}, { endpoint: await proxyTo(open().server, () => {}) })
  bucketTests(name, open, { newStore, withoutServerHeader, kms })

  describe.each(SIZES)(`a %s file on ${name}`, (_, bytes) => {
    test.each(['WHEN_SUPPORTED', 'WHEN_REQUIRED'])(
      'is refused if a bit flips on its way, with checksums %s',
      async (setting) => {
        let flipping = true
        const address = await proxyTo(open().server, (req, body) => {
          if (flipping && req.method === 'PUT') body[body.length >> 1] ^= 1
        })
        const settings = {
          requestChecksumCalculation: setting,
          responseChecksumValidation: setting,
        }
        const { store } = newStore(settings, { endpoint: address })
        const { post, errors } = await endpoint({ store })
        const key = randomUUID()
        expect((await post(sign({ key }), bytes)).status).toBe(503)
        expect(errors[0].code).toMatch(/^(Bad|Invalid)Digest$/)
        expect(await readBack(key)).toBeUndefined()
        flipping = false
        expect((await post(sign({ key }), bytes)).status).toBe(204)
        expect(md5(await read(store, bucket, key))).toBe(md5(bytes))
      },
    )

    test('keeps its tags and redirect, also through a move', async () => {
      const { store } = newStore()
      const { post } = await endpoint({ store })
      const key = `${randomUUID()} é+?#%20&`
      const fields = { tagging: tagging('a', 'b c'), 'x-amz-website-redirect-location': '/there' }
      const properties = { tags: { a: 'b c' }, websiteRedirectLocation: '/there' }
      expect((await post(sign({ key, fields }), bytes)).status).toBe(204)
      expect(await store.head(bucket, key)).toMatchObject(properties)
      const { etag } = await store.move(bucket, key, `${key}-moved`)
      const other = newStore().store
      expect(await other.head(bucket, `${key}-moved`)).toMatchObject({ ...properties, etag })
      expect(md5(await read(other, bucket, `${key}-moved`))).toBe(md5(bytes))
      expect(await readBack(key)).toBeUndefined()
    })

    test(`is never plain text under aws:kms, which the server ${kms}`, async () => {
      const { store } = newStore()
      const { post, head } = await endpoint({ store })
      const key = randomUUID()
      const { status } = await post(sign({ key, fields: kmsFields('test-key') }), bytes)
      expect(status).toBe({ encrypts: 204, ignores: 400, 'fails on': 503 }[kms])
      if (kms !== 'encrypts') return expect(await readBack(key)).toBeUndefined()
      await store.move(bucket, key, `${key}-moved`)
      expect((await head(`${key}-moved`)).encryption.method).toBe('aws:kms')
      expect(md5(await read(store, bucket, `${key}-moved`))).toBe(md5(bytes))
    })
  })

  describe(`s3Store on ${name}`, () => {
    test('reads an object whose parts had CRC32s, whole and by ranges', async () => {
      const { client, store } = newStore()
      const address = { Bucket: open().Bucket, Key: randomUUID() }
      const { UploadId } = await client.createMultipartUpload({
        ...address,
        ChecksumAlgorithm: 'CRC32',
      })
      const Parts = []
      for (const Body of [large.subarray(0, PART_SIZE), large.subarray(PART_SIZE)]) {
        const PartNumber = Parts.length + 1
        const { ETag, ChecksumCRC32 } = await client.uploadPart({
          ...address,
          UploadId,
          PartNumber,
          Body,
        })
        Parts.push({ PartNumber, ETag, ChecksumCRC32 })
      }
      await client.completeMultipartUpload({ ...address, UploadId, MultipartUpload: { Parts } })
      expect(md5(await read(store, bucket, address.Key))).toBe(md5(large))

      await store.put(bucket, 'unread', 'hello')
      const unread = []
      while (unread.length < MAX_OPEN_DOWNLOADS) unread.push(await store.get(bucket, 'unread'))
      expect(md5(await read(store, bucket, address.Key))).toBe(md5(large))
    })

    test('a key that ends in a slash reads back, or is refused', async () => {
      const { store } = newStore()
      const key = `${randomUUID()}/`
      const outcome = await store.put(bucket, key, 'hello').then(
        async () => String(await readBack(key)),
        ({ code }) => code,
      )
      expect(outcome).toBe(exceptions.refusesKeys?.test(key) ? 'InvalidArgument' : 'hello')
    })

    test('lists page by page', async () => {
      const { client, store } = newStore()
      const prefix = `${randomUUID()} +é/`
      const keys = ['a b', 'a%20b', 'a&b', 'a+b', 'b', 'é', '🙂'].map((key) => prefix + key)
      for (const key of keys) await store.put(bucket, key, 'hello')
      const twoAtATime = (next) => (args) => next({ ...args, input: { ...args.input, MaxKeys: 2 } })
      client.middlewareStack.add(twoAtATime)
      expect(await keysIn(store, bucket, { prefix, after: keys[0] })).toEqual(keys.slice(1))
    })

    test('does not make public a source that is replaced just before its copy', async () => {
      const direct = newStore().store
      const key = randomUUID()
      await direct.put(bucket, key, 'public', { acl: 'public-read' })
      let replacing
      const address = await proxyTo(
        open().server,
        ({ headers }) =>
          headers['x-amz-copy-source'] && (replacing ??= direct.put(bucket, key, 'private')),
      )
      await newStore({}, { endpoint: address }).store.move(bucket, key, `${key}-moved`)
      expect(String(await readBack(`${key}-moved`))).toBe('private')
      expect((await direct.head(bucket, `${key}-moved`)).acl).toBe('private')
    })

    test.each(['accessKeyId', 'secretAccessKey'])(
      'does not take a wrong %s for a missing key',
      async (part) => {
        const credentials = { ...open().server.credentials, [part]: `GK${'9'.repeat(24)}` }
        const { store } = newStore({}, { credentials })
        await expect(store.head(bucket, 'missing')).rejects.toMatchObject({ status: 500 })
      },
    )
  })
}
