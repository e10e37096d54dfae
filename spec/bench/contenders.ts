import { createHash, randomBytes } from 'node:crypto'
import { open } from 'node:fs/promises'
import express from 'express'
import multer from 'multer'
import { diskStore, memoryStore, s3Post, serveObjects, uploadRoute } from 'express-s3-post'
import { bucket, credentials } from './client.ts'
import { md5Of } from './contestant.ts'

const md5 = (bytes) => createHash('md5').update(bytes).digest('hex')
const answer = (req, res) => res.status(204).end()
const route = (...handlers) => ({ app: express().post('/', ...handlers) })
const ours = (store) => route(s3Post({ bucket, credentials, store, maxFileSize: 2 ** 40 }))
const withMulter = (storage, ...after) =>
  route(multer({ storage }).single('file'), ...after, answer)

/** Multer's disk storage, with the cheapest hashing that it allows: a listener on the stream. */
function hashingDiskStorage(destination) {
  const disk = multer.diskStorage({
    destination,
    filename: (req, file, done) => done(null, file.originalname),
  })
  return {
    _removeFile: disk._removeFile,
    _handleFile(req, file, done) {
      const hash = createHash('md5')
      file.stream.on('data', (chunk) => hash.update(chunk))
      disk._handleFile(req, file, (error, info) =>
        done(error, { ...info, md5: hash.digest('hex') }),
      )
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

/** For a store whose bytes only it can read. */
function readingBack(store) {
  // One at a time: thousands of live streams would teach V8 to allocate streams as long-lived.
  const digests = async (keys) => {
    const all = []
    for (const key of keys) {
      const found = await store.get(bucket, key)
      all.push(found && (await md5Of(found.body)))
      await store.delete(bucket, key)
    }
    return all
  }
  return { ...ours(store), digests }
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

/** Each gives an `app`. One that keeps no files also gives `digests`, of what it took in. */
export const contenders = {
  'ours, disk': ({ directory }) => ours(diskStore({ directory, durable: false })),
  'ours, durable disk': ({ directory }) => ours(diskStore({ directory })),
  multer: ({ directory }) => withMulter(multer.diskStorage({ destination: directory })),
  'multer + fsync': ({ directory }) =>
    withMulter(multer.diskStorage({ destination: directory }), syncFile),
  'multer + MD5': ({ directory }) => withMulter(hashingDiskStorage(directory)),
  'multer + MD5 + fsync': ({ directory }) => withMulter(hashingDiskStorage(directory), syncFile),

  async 'formidable + MD5'({ directory }) {
    const { formidable } = await import('formidable')
    const options = { uploadDir: directory, hashAlgorithm: 'md5', maxFileSize: Infinity }
    return route((req, res, next) => formidable(options).parse(req, next), answer)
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

  'ours, route'({ directory }) {
    const store = diskStore({ directory, durable: false })
    const rules = { allowedTypes: ['image/*'], authorizeUpload: () => true }
    return { app: express().use(uploadRoute({ bucket, credentials, store, ...rules })) }
  },

  'ours, served'({ directory }) {
    const store = diskStore({ directory, durable: false })
    const upload = s3Post({ bucket, credentials, store, maxFileSize: 2 ** 40 })
    return { app: express().use(serveObjects({ bucket, credentials, store }), upload) }
  },

  'express.static': ({ root }) => ({ app: express().use(express.static(root)) }),

  'ours, memory': () => readingBack(memoryStore()),

  async 'ours, encrypted disk'({ directory }) {
    const { encryptedStore } = await import('express-s3-post/encryption')
    const keys = [{ id: 'bench', key: randomBytes(32) }]
    return readingBack(encryptedStore(diskStore({ directory, durable: false }), { keys }))
  },

  'multer, memory'() {
    const kept = new Map()
    const keep = ({ file }, res, next) => (kept.set(file.originalname, file.buffer), next())
    const digests = () => {
      const all = [...kept.values()].map(md5)
      kept.clear()
      return all
    }
    return { ...withMulter(multer.memoryStorage(), keep), digests }
  },

  async 'ours, S3'({ s3 }) {
    const { s3Store } = await import('express-s3-post/s3')
    return ours(s3Store({ client: await s3Client(s3) }))
  },

  async 'multer-s3'({ s3 }) {
    const { default: multerS3 } = await import('multer-s3')
    const key = (req, file, done) => done(null, file.originalname)
    return withMulter(multerS3({ s3: await s3Client(s3), bucket, key }))
  },
}
