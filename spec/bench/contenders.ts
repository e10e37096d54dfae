// Each contender imports what it needs when it starts. A package that is merely loaded changes the
// heap, and with it the speed of the others.
import { createHash, randomBytes } from 'node:crypto'
import { createReadStream, openAsBlob, readFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'

export const MiB = 1024 * 1024
export const PART_SIZE = 8 * MiB
export const bucket = 'bench'
export const credentials = { accessKeyId: 'bench', secretAccessKey: 'bench-secret' }

/** For checking what was stored. SHA-1, since it is the quickest. */
export async function digestOf(chunks) {
  const hash = createHash('sha1')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

/** An entry point of this package, or of the build in the folder BENCH_PACKAGE. */
function importOurs(entry = '') {
  const folder = process.env.BENCH_PACKAGE
  if (!folder) return import(`express-s3-post${entry}`)
  const { exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  return import(pathToFileURL(resolve(folder, exports[`.${entry}`].import.default)).href)
}

const importDefault = async (name) => (await import(name)).default
const newApp = async () => (await importDefault('express'))()
const posting = async (...handlers) => ({ app: (await newApp()).post('/', ...handlers) })
const using = async (...handlers) => ({ app: (await newApp()).use(...handlers) })
const answer = (req, res) => res.status(204).end()

const unsyncedDisk = async (directory) =>
  (await importOurs()).diskStore({ directory, durable: false })

async function ours(store, options) {
  const { s3Post } = await importOurs()
  return posting(s3Post({ bucket, credentials, store, maxFileSize: 2 ** 40, ...options }))
}

async function ourRoute(store, options) {
  const { uploadRoute } = await importOurs()
  const authorizeUpload = ({ name }) => ({ key: name })
  return uploadRoute({ bucket, credentials, store, authorizeUpload, ...options })
}

/** For a store whose bytes only it can read. */
async function readingBack(store, { decode = (body) => body, ...options } = {}) {
  // One at a time: thousands of live streams would teach V8 to allocate streams as long-lived.
  const digests = async (keys) => {
    const all = []
    for (const key of keys) {
      const found = await store.get(bucket, key)
      all.push(found && (await digestOf(decode(found.body))))
      await store.delete(bucket, key)
    }
    return all
  }
  return { ...(await ours(store, options)), digests }
}

async function withMulter(storageFor, ...after) {
  const multer = await importDefault('multer')
  return posting(multer({ storage: storageFor(multer) }).single('file'), ...after, answer)
}

const onDisk = (destination) => (multer) => multer.diskStorage({ destination })

/** Multer's disk storage, with the cheapest hashing that it allows: a listener on the stream. */
const hashedOnDisk = (destination) => (multer) => {
  const disk = multer.diskStorage({ destination })
  return {
    _removeFile: disk._removeFile,
    _handleFile(req, file, done) {
      const hash = createHash('md5')
      disk._handleFile(req, file, (error, info) =>
        done(error, { ...info, md5: hash.digest('hex') }),
      )
      // The engine names its file first, and the bytes must wait for that.
      file.stream.pause().on('data', (chunk) => hash.update(chunk))
    },
  }
}

/** The file, then its folder: without the second, the name may not survive a power cut. */
async function syncFile({ file }, res, next) {
  for (const path of [file.path, file.destination]) {
    const handle = await open(path)
    await handle.sync()
    await handle.close()
  }
  next()
}

async function s3Client({ endpoint, region, credentials }) {
  const { S3Client } = await import('@aws-sdk/client-s3')
  return new S3Client({
    endpoint,
    region,
    credentials,
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
  })
}

const onS3 = async (s3) => (await importOurs('/s3')).s3Store({ client: await s3Client(s3) })

/**
 * A server gives an `app`, and any other member is a command for `ask`.
 * One that keeps no plain files gives `digests`, of what it took in.
 */
export const contenders = {
  'ours, disk': async ({ directory }) => ours(await unsyncedDisk(directory)),

  'ours, durable disk': async ({ directory }) =>
    ours((await importOurs()).diskStore({ directory })),

  'ours, memory': async () => readingBack((await importOurs()).memoryStore()),

  'ours, S3': async ({ s3 }) => ours(await onS3(s3)),

  async 'ours, encrypted disk'({ directory }) {
    const { encryptedStore } = await importOurs('/encryption')
    const keys = [{ id: 'bench', key: randomBytes(32) }]
    return readingBack(encryptedStore(await unsyncedDisk(directory), { keys }))
  },

  async 'ours, gzip'({ directory }) {
    const { createGunzip, createGzip } = await import('node:zlib')
    return readingBack(await unsyncedDisk(directory), {
      transform: (stream) => ({ body: stream.pipe(createGzip({ level: 1 })) }),
      decode: (body) => body.pipe(createGunzip({ chunkSize: MiB })),
    })
  },

  async 'ours, route'({ directory }) {
    const rules = { allowedTypes: ['image/*'], authorizeUpload: () => true }
    return using(await ourRoute(await unsyncedDisk(directory), rules))
  },

  async 'ours, parts'({ directory, partSize = PART_SIZE }) {
    const rules = { resumable: { partSize }, maxFileSize: partSize * 10_000 }
    const { app } = await using(await ourRoute(await unsyncedDisk(directory), rules))
    let completing = 0
    return {
      app(req, res) {
        if (req.url === '/complete') {
          const started = performance.now()
          res.on('finish', () => (completing += performance.now() - started))
        }
        app(req, res)
      },
      msCompleting: () => completing,
    }
  },

  'ours, videos': async ({ s3, rules }) =>
    using(await ourRoute(await onS3(s3), { allowedTypes: ['video/*'], ...rules })),

  async 'ours, served'({ root }) {
    const { serveObjects } = await importOurs()
    return using(serveObjects({ bucket, credentials, store: await unsyncedDisk(root) }))
  },

  async 'ours, listing'({ directory }) {
    const store = await unsyncedDisk(directory)
    return {
      put: (keys) => Promise.all(keys.map((key) => store.put(bucket, key, 'bytes'))),
      async count(prefix) {
        let count = 0
        for await (const { size } of store.list(bucket, { prefix })) if (size > 0) count++
        return count
      },
    }
  },

  async 'our client'() {
    const { upload } = await importOurs('/client')
    return {
      async send({ url, path, name, type, size }) {
        const blob = await openAsBlob(path)
        // Node 20 has no Blob of 4 GiB, so a larger file is made of zeros, a slice at a time.
        const slice = (from = 0, to = size) => blob.slice(0, Math.min(to, size) - from)
        const file = blob.size === size ? new File([blob], name, { type }) : { name, size, slice }
        await upload(url, file)
      },
    }
  },

  multer: ({ directory }) => withMulter(onDisk(directory)),
  'multer + fsync': ({ directory }) => withMulter(onDisk(directory), syncFile),
  'multer + MD5': ({ directory }) => withMulter(hashedOnDisk(directory)),
  'multer + MD5 + fsync': ({ directory }) => withMulter(hashedOnDisk(directory), syncFile),

  async 'multer, memory'() {
    const kept = []
    const keep = ({ file }, res, next) => (kept.push(file.buffer), next())
    const digests = () => Promise.all(kept.splice(0).map((bytes) => digestOf([bytes])))
    return { ...(await withMulter((multer) => multer.memoryStorage(), keep)), digests }
  },

  async 'multer-s3'({ s3 }) {
    const multerS3 = await importDefault('multer-s3')
    const key = (req, file, done) => done(null, file.originalname)
    const storage = multerS3({ s3: await s3Client(s3), bucket, key })
    return withMulter(() => storage)
  },

  async 'formidable + MD5'({ directory }) {
    const { formidable } = await import('formidable')
    const options = { uploadDir: directory, hashAlgorithm: 'md5', maxFileSize: Infinity }
    return posting((req, res, next) => formidable(options).parse(req, next), answer)
  },

  'bare hashing'() {
    const seen = []
    const app = (req, res) => {
      const hash = createHash('md5')
      req.on('data', (chunk) => hash.update(chunk))
      req.on('end', () => {
        seen.push(hash.digest('hex'))
        res.writeHead(204).end()
      })
    }
    return { app, digests: () => seen.splice(0) }
  },

  'express.static': async ({ root }) =>
    using((await importDefault('express')).static(join(root, bucket))),

  async tus({ directory }) {
    const { Server } = await import('@tus/server')
    const { FileStore } = await import('@tus/file-store')
    const server = new Server({ path: '/', datastore: new FileStore({ directory }) })
    return using((req, res) => server.handle(req, res))
  },

  async 'tus-js-client'() {
    const { Upload } = await import('tus-js-client')
    const send = ({ url, path }) =>
      new Promise((resolve, onError) => {
        const options = { endpoint: url, chunkSize: PART_SIZE, onSuccess: () => resolve(), onError }
        new Upload(createReadStream(path), options).start()
      })
    return { send }
  },
}
