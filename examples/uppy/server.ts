// Uppy's S3 plugin, uploading pictures to this app. Run: npx tsx examples/uppy/server.ts
import { randomBytes, randomUUID } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import express from 'express'
import { createForm, diskStore, s3Post, serveObjects } from 'express-s3-post'
import { listen } from '../listen.ts'

const bucket = 'pictures'
const credentials = { accessKeyId: 'app', secretAccessKey: randomBytes(32).toString('hex') }
const store = diskStore({ directory: process.env.UPLOAD_DIR || 'uploads' })
const app = express()

app.use(
  '/pictures',
  s3Post({ bucket, credentials, store, allowedTypes: ['image/*'] }),
  serveObjects({ bucket, store }),
)

// Uppy asks its Companion server for a form at this path. This route is all it needs of one.
app.get('/s3/params', (req, res) => {
  const form = createForm({
    // Uppy joins these two to get the file's URL: hence the slash, and no ${filename}.
    url: '/pictures/',
    key: randomUUID(),
    bucket,
    credentials,
    fields: { acl: 'public-read' },
    conditions: [['content-length-range', 1, 10_000_000]],
  })
  res.set('Cache-Control', 'no-store').json(form)
})

const uppy = new URL('dist', import.meta.resolve('uppy/package.json'))
app.use('/uppy', express.static(fileURLToPath(uppy)))
app.use(express.static(fileURLToPath(new URL('public', import.meta.url))))

await listen(app)
