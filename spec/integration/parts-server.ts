// A resumable route on disk, as a process that a test can kill.
import express from 'express'
import { diskStore, uploadRoute } from '../../lib/index.ts'

const route = uploadRoute({
  bucket: 'files',
  credentials: { accessKeyId: 'shared-id', secretAccessKey: 'shared-secret' },
  store: diskStore({ directory: process.argv[2], durable: false }),
  maxFileSize: 100_000_000,
  resumable: { partSize: 500_000 },
  authorizeUpload: () => true,
})

const server = express()
  .use('/files', route)
  .listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/files`))
