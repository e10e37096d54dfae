import { randomBytes, randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { AssumeRoleProvider } from 'minio/dist/esm/AssumeRoleProvider.mjs'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { PARTS_FOLDER } from '../../lib/protocol/object/names.ts'
import { s3Store } from '../../lib/stores/s3/index.ts'
import { PART_SIZE } from '../../lib/stores/s3/part-cutter.ts'
import { bucket } from '../support/endpoint.ts'
import { partsClient } from '../support/parts.ts'
import { route } from '../support/route.ts'
import { s3Client } from '../support/s3-client.ts'
import { postForm } from '../support/s3-direct.ts'
import { SSE } from '../support/s3-fields.ts'
import { keysIn, md5, read } from '../support/store-contract.ts'

const HOURS = 3_600_000
const clip = readFileSync(new URL('../fixtures/media/clip.mp4', import.meta.url))
export const video = Buffer.concat([clip, randomBytes(2 * PART_SIZE + 1000 - clip.length)])
const page = Buffer.alloc(PART_SIZE, '<!doctype html><script>alert(1)</script>')
const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 })

const FILE = { name: 'talk.mp4', type: 'video/mp4' }
const begin = ({ url }) => partsClient(url).begin(video, FILE)
const sendAll = ({ url }) => partsClient(url).sendAll(video, FILE)

/** What must hold for uploads in parts on every real server. `open` gives the `server` and a `client`. */
export function partsTests(name, open) {
  /** A route on a bucket of its own. `on[command](next, args)` may step into its calls. */
  async function app({ directUploads = true, Bucket, credentials, settings, ...options } = {}) {
    const { server, client: admin } = open()
    if (!Bucket) await admin.createBucket({ Bucket: (Bucket = randomUUID()) })
    const client = s3Client({ ...server, credentials: credentials ?? server.credentials }, settings)
    onTestFinished(() => client.destroy())
    const on = {}
    const calls = []
    client.middlewareStack.add((next, { commandName }) => (args) => {
      const command = commandName.replace('Command', '')
      calls.push(command)
      return on[command]?.(next, args) ?? next(args)
    })
    const store = s3Store({ client, buckets: { [bucket]: Bucket }, forwardAcl: false })
    const resumable = { partSize: PART_SIZE, expiresIn: 1800 }
    const served = await route({
      store,
      resumable,
      directUploads,
      allowedTypes: ['video/*'],
      ...options,
    })
    /** The marker and the notes beside the parts are small. */
    async function left() {
      const { Contents = [] } = await admin.listObjectsV2({ Bucket })
      const { Uploads = [] } = await admin.listMultipartUploads({ Bucket })
      const parts = Contents.filter(({ Key }) => /^\.s3-post-parts\/.*\/\d{5}$/.test(Key))
      return {
        parts: parts.length,
        open: Uploads.length,
        objects: (await keysIn(store, bucket)).length,
      }
    }
    const stored = async ({ key }) => md5(await read(store, bucket, key))
    return { ...served, Bucket, on, calls, left, stored }
  }

  describe.each([
    ['straight to the bucket', true],
    ['through the app', false],
  ])('an upload in parts, %s', (_, directUploads) => {
    test('is joined by the service, and leaves only its object', async () => {
      const served = await app({ directUploads })
      const upload = await sendAll(served)
      served.calls.length = 0
      const { json: answer } = await upload.complete()
      expect(answer).toMatchObject({ size: video.length, contentType: 'video/mp4' })
      expect(served.calls.filter((command) => command === 'UploadPartCopy')).toHaveLength(2)
      expect(await served.stored(answer)).toBe(md5(video))
      await eventually(async () =>
        expect(await served.left()).toEqual({ parts: 0, open: 0, objects: 1 }),
      )
      expect({ uploads: served.uploads.length, errors: served.errors }).toEqual({
        uploads: 1,
        errors: [],
      })
      expect((await upload.complete()).json).toMatchObject({ key: answer.key, etag: answer.etag })
    })

    test('is whole and encrypted under AES256', async () => {
      const served = await app({ directUploads, fields: { [SSE]: 'AES256' } })
      const upload = await sendAll(served)
      const { json: answer } = await upload.complete()
      expect(await served.stored(answer)).toBe(md5(video))
      const confirms = ['MinIO', 'SeaweedFS'].includes(name)
      expect((await served.head(answer.key)).encryption).toEqual(
        confirms ? { method: 'AES256' } : undefined,
      )
    })

    test('stores nothing while a part is missing, or has another size', async () => {
      const served = await app({ directUploads })
      const upload = await begin(served)
      await upload.sendParts((part) => part < 3)
      const form = await upload.form(3)
      expect(form.url.startsWith(open().server.endpoint)).toBe(directUploads)
      expect(await postForm(form, upload.slice(3).subarray(1))).not.toBe(204)
      expect((await upload.complete()).status).toBe(400)
      expect(await served.left()).toEqual({ parts: 2, open: 0, objects: 0 })
    })

    test('leaves nothing once it is cancelled', async () => {
      const served = await app({ directUploads })
      const upload = await sendAll(served)
      expect((await upload.cancel()).status).toBe(200)
      expect((await upload.complete()).status).toBe(404)
      await eventually(async () =>
        expect(await served.left()).toEqual({ parts: 0, open: 0, objects: 0 }),
      )
    })
  })

  describe('an upload straight to the bucket', () => {
    async function withFirstForm(served) {
      const upload = await begin(served)
      const form = await upload.form(1)
      await upload.sendParts()
      return { upload, postPage: () => postForm(form, page) }
    }

    test('is refused, and leaves nothing, if its first part has become a page', async () => {
      const served = await app()
      const { upload, postPage } = await withFirstForm(served)
      expect(await postPage()).toBe(204)
      expect((await upload.complete()).status).toBe(400)
      expect(served.refusals).toEqual(['wrong-type'])
      await eventually(async () =>
        expect(await served.left()).toEqual({ parts: 0, open: 0, objects: 0 }),
      )
    })

    test('publishes the first part that was checked, not one posted before the join', async () => {
      const served = await app()
      const { upload, postPage } = await withFirstForm(served)
      let posted
      served.on.CreateMultipartUpload = async (next, args) => (
        (posted = await postPage()),
        next(args)
      )
      const { json: answer } = await upload.complete()
      expect({ posted, stored: await served.stored(answer) }).toEqual({
        posted: 204,
        stored: md5(video),
      })
    })

    test('is checked again if its first part changes between two reads of it', async () => {
      const served = await app()
      const { upload, postPage } = await withFirstForm(served)
      let reads = 0
      served.on.GetObject = async (next, args) => {
        if (args.input.Key.endsWith('/00001') && ++reads === 2) await postPage()
        return next(args)
      }
      expect((await upload.complete()).status).toBe(400)
      expect(served.refusals).toEqual(['wrong-type'])
      await eventually(async () =>
        expect(await served.left()).toEqual({ parts: 0, open: 0, objects: 0 }),
      )
    })

    const ADDED = {
      'Content-Encoding': 'gzip',
      'Content-Disposition': 'attachment; filename=a.exe',
      'Cache-Control': 'max-age=999',
      'x-amz-meta-owner': 'other',
      'x-amz-meta-s3-post': '{"acl":"public-read","headers":{"content-type":"text/html"}}',
      'x-amz-website-redirect-location': '/elsewhere',
      'x-amz-tagging': 'a=b',
      'x-amz-acl': 'public-read',
      acl: 'public-read',
    }

    test.each([
      ['fields', { fields: ADDED }],
      ['headers', { headers: ADDED }],
      ['a header for encryption', { headers: { [SSE]: 'AES256' } }],
      ['a header for a copy', { headers: { 'x-amz-copy-source': 'at-the-service/other' } }],
    ])('takes only bytes from parts that are sent with %s', async (_, added) => {
      const served = await app()
      const described = async (more) => {
        const upload = await begin(served)
        for (const part of [1, 2, 3]) {
          const form = await upload.form(part)
          const bytes = upload.slice(part)
          if ((await postForm(form, bytes, more)) !== 204) await postForm(form, bytes)
        }
        const { json: answer } = await upload.complete()
        const { metadata, ...info } = await served.head(answer.key)
        const { status } = await fetch(`${open().server.endpoint}/${served.Bucket}/${answer.key}`)
        const names = Object.keys(metadata)
        return {
          ...info,
          key: '',
          lastModified: '',
          etag: '',
          names,
          status,
          md5: await served.stored(answer),
        }
      }
      expect(await described(added)).toEqual({ ...(await described()), md5: md5(video) })
    })

    test('that two processes complete at once ends in one whole object', async () => {
      const one = await app()
      const other = await app({ Bucket: one.Bucket })
      const upload = await sendAll(one)
      const answers = await Promise.all([
        upload.complete(),
        partsClient(other.url).resume(upload).complete(),
      ])
      expect(answers.map(({ status }) => status)).toEqual([200, 200])
      expect(await one.stored(answers[0].json)).toBe(md5(video))
      await eventually(async () =>
        expect(await one.left()).toEqual({ parts: 0, open: 0, objects: 1 }),
      )
    })

    test('whose process died in the join is swept, with its multipart upload', async () => {
      // The first process lives two hours ago, and its calls carry the server's time.
      const dying = await app({ settings: { systemClockOffset: 2 * HOURS } })
      vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 2 * HOURS, shouldAdvanceTime: true })
      onTestFinished(() => vi.useRealTimers())
      const upload = await sendAll(dying)
      await new Promise((died) => {
        dying.on.CompleteMultipartUpload = () => new Promise(() => died())
        upload.complete().catch(() => {})
      })
      vi.useRealTimers()

      const later = await app({ Bucket: dying.Bucket })
      expect(await later.left()).toEqual({ parts: 3, open: 1, objects: 0 })
      later.on.ListMultipartUploads = later.on.ListParts = async (next, args) => {
        const result = await next(args)
        for (const { Initiated, LastModified: time = Initiated } of result.output.Uploads ??
          result.output.Parts ??
          []) {
          time?.setTime(time - 2 * HOURS)
        }
        return result
      }
      await begin(later)
      await eventually(async () => {
        expect(await later.left()).toEqual({ parts: 0, open: 0, objects: 0 })
        expect(await keysIn(later.store, bucket, { prefix: PARTS_FOLDER })).toEqual([])
      })
    })
  })

  // The other servers give none, as they are set up here.
  if (name !== 'MinIO') return
  test('temporary credentials sign for uploads and downloads', async () => {
    const served = await app({
      credentials: await assumeRole(open().server),
      directDownloads: true,
    })
    const upload = await begin(served)
    expect((await upload.form(1)).fields).toHaveProperty('X-Amz-Security-Token')
    await upload.sendParts()
    const response = await fetch(new URL((await upload.complete()).json.url, served.url))
    expect({
      redirected: response.redirected,
      md5: md5(Buffer.from(await response.arrayBuffer())),
    }).toEqual({ redirected: true, md5: md5(video) })
  })
}

async function assumeRole({ endpoint, region, credentials }) {
  const provider = new AssumeRoleProvider({
    stsEndpoint: endpoint,
    accessKey: credentials.accessKeyId,
    secretKey: credentials.secretAccessKey,
    region,
  })
  const { accessKey, secretKey, sessionToken } = await provider.getCredentials()
  return { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken }
}
