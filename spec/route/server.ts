// One of several processes that share only the credentials and a directory.
import express from 'express'
import { diskStore, uploadRoute } from '../../lib/index.ts'

const route = uploadRoute({
  bucket: 'files',
  credentials: { accessKeyId: 'shared-id', secretAccessKey: 'shared-secret' },
  store: diskStore({ directory: process.argv[2], durable: false }),
  authorizeUpload: () => ({ context: process.pid }),
  afterUpload: ({ context }) => [context, process.pid],
})

const server = express()
  .use('/files', route)
  .listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/files`))
